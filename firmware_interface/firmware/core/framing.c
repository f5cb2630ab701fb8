#include "framing.h"

uint32_t dma_crc32(uint32_t crc, const uint8_t *bytes, uint8_t count)
{
    crc = ~crc;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
}

uint32_t dma_get(const uint8_t *bytes, uint8_t width)
{
    uint32_t value = 0;
    while (width--)
        value = value << 8 | bytes[width];
    return value;
}

void dma_put(struct dma_message *message, uint32_t value, uint8_t width)
{
    for (; width--; value >>= 8)
        message->bytes[message->length++] = (uint8_t)value;
}

static void keep(struct dma_receiver *receiver, uint8_t byte)
{
    if (receiver->message.length < DMA_LONGEST_MESSAGE)
        dma_put(&receiver->message, byte, 1);
    else
        receiver->too_long = true;
}

static enum dma_arrival finish(struct dma_receiver *receiver)
{
    struct dma_message *message = &receiver->message;
    receiver->started = false;
    if (receiver->too_long || receiver->block_left || message->length < DMA_HEADER_BYTES + DMA_CRC_BYTES)
        return DMA_BROKEN;
    message->length -= DMA_CRC_BYTES;
    uint32_t claimed = dma_get(message->bytes + message->length, DMA_CRC_BYTES);
    return claimed == dma_crc32(0, message->bytes, message->length) ? DMA_INTACT : DMA_BROKEN;
}

enum dma_arrival dma_unframe(struct dma_receiver *receiver, uint8_t byte)
{
    if (byte == 0)
        return receiver->started ? finish(receiver) : DMA_INCOMPLETE;
    if (!receiver->started) {
        receiver->started = true;
        receiver->too_long = false;
        receiver->message.length = 0;
        receiver->block_left = (uint8_t)(byte - 1);
    } else if (receiver->block_left) {
        keep(receiver, byte);
        receiver->block_left--;
    } else { /* a block's length stands in the place of a zero */
        keep(receiver, 0);
        receiver->block_left = (uint8_t)(byte - 1);
    }
    return DMA_INCOMPLETE;
}

void dma_frame(struct dma_message *message, void (*send)(uint8_t byte))
{
    dma_put(message, dma_crc32(0, message->bytes, message->length), DMA_CRC_BYTES);
    for (uint8_t start = 0; start <= message->length; start++) {
        uint8_t end = start;
        while (end < message->length && message->bytes[end])
            end++;
        send((uint8_t)(end - start + 1));
        while (start < end)
            send(message->bytes[start++]);
    }
    send(0);
    send(0);
}
