/* Messages on a byte stream: COBS framing and a CRC-32, as docs/protocol.md specifies. */
#ifndef DMA_FRAMING_H
#define DMA_FRAMING_H

#include <stdbool.h>
#include <stdint.h>

#define DMA_LONGEST_MESSAGE 144 /* below 254, so that COBS adds exactly one byte */
#define DMA_HEADER_BYTES 3
#define DMA_CRC_BYTES 4
#define DMA_LONGEST_BODY (DMA_LONGEST_MESSAGE - DMA_HEADER_BYTES - DMA_CRC_BYTES)

/* A message without its CRC. There is room for one. */
struct dma_message {
    uint8_t bytes[DMA_LONGEST_MESSAGE];
    uint8_t length;
};

/* All zeros is a receiver between two messages. */
struct dma_receiver {
    struct dma_message message;
    uint8_t block_left; /* data bytes still to come in this COBS block */
    bool started, too_long;
};

enum dma_arrival { DMA_INCOMPLETE, DMA_INTACT, DMA_BROKEN };

/* After DMA_INTACT, receiver->message is valid until the next call. */
enum dma_arrival dma_unframe(struct dma_receiver *receiver, uint8_t byte);

/* Appends the CRC to the message, and sends it. */
void dma_frame(struct dma_message *message, void (*send)(uint8_t byte));

/* Continues a CRC-32 that starts from 0. */
uint32_t dma_crc32(uint32_t crc, const uint8_t *bytes, uint8_t count);

/* Little-endian numbers of 1 to 4 bytes. */
uint32_t dma_get(const uint8_t *bytes, uint8_t width);
void dma_put(struct dma_message *message, uint32_t value, uint8_t width);

#endif
