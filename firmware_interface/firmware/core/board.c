#include "board.h"

#include <string.h>

#define VERSION 1
#define DIGEST_BYTES 4
#define SPAN_BYTES 3
#define CHECK_EVERY_MS 50

enum request { HELLO = 0x01, STAGE, COMMIT, READ, SAFE, WATCHDOG };
enum status { OK = 0x80, DAMAGED, NOT_GREETED, UNKNOWN_REQUEST, MALFORMED, OUT_OF_RANGE, WRONG_DIGEST, OUTPUT_FAULT };
enum origin { FROM_BOOT, FROM_HOST, FROM_WATCHDOG };

static uint16_t total(const struct dma_port *port)
{
    return (uint16_t)(port->microstrips * port->elements);
}

static uint8_t code_bytes(const struct dma_port *port)
{
    return port->bits <= 8 ? 1 : 2;
}

static bool span_fits(const struct dma_port *port, const uint8_t *span)
{
    return dma_get(span, 2) + span[2] <= total(port);
}

static uint32_t digest(const struct dma_port *port, const uint16_t *codes)
{
    uint32_t crc = 0;
    for (uint16_t i = 0; i < total(port); i++) {
        const uint8_t bytes[2] = {(uint8_t)codes[i], (uint8_t)(codes[i] >> 8)};
        crc = dma_crc32(crc, bytes, 2);
    }
    return crc;
}

static void discard_staged(const struct dma_port *port)
{
    memcpy(port->staged, port->latched, total(port) * sizeof *port->staged);
}

static void distrust_outputs(struct dma_board *board)
{
    board->outputs_verified = false;
    if (board->port->clear)
        board->port->clear();
}

static void check_outputs(struct dma_board *board)
{
    board->last_check_ms = board->now_ms;
    if (board->outputs_verified && board->port->check && !board->port->check())
        distrust_outputs(board);
}

/* The outputs move only to a frame that the DACs have taken whole: any other word may be a forward bias. */
static bool drive_staged(struct dma_board *board)
{
    board->outputs_verified = board->port->load(board->port->staged);
    if (!board->outputs_verified) {
        distrust_outputs(board);
        return false;
    }
    board->port->update();
    check_outputs(board);
    return true;
}

static void latch_staged(struct dma_board *board, enum origin origin)
{
    memcpy(board->port->latched, board->port->staged, total(board->port) * sizeof *board->port->staged);
    board->origin = (uint8_t)origin;
}

static void go_safe(struct dma_board *board, enum origin origin)
{
    const struct dma_port *port = board->port;
    for (uint16_t i = 0; i < total(port); i++)
        port->staged[i] = port->safe_code;
    if (!drive_staged(board) && !port->clear)
        port->update(); /* all that such a port can try: it may be only the read-back that is broken */
    latch_staged(board, origin);
}

static enum status hello(struct dma_board *board, struct dma_message *reply)
{
    const struct dma_port *port = board->port;
    uint8_t length = 0;
    while (length < DMA_LONGEST_IDENTITY && port->identity[length])
        length++;
    dma_put(reply, VERSION, 1);
    dma_put(reply, port->flags, 1);
    dma_put(reply, board->origin, 1);
    dma_put(reply, port->microstrips, 2);
    dma_put(reply, port->elements, 2);
    dma_put(reply, port->bits, 1);
    dma_put(reply, (uint32_t)port->min_microvolts, 4);
    dma_put(reply, (uint32_t)port->max_microvolts, 4);
    dma_put(reply, port->safe_code, 2);
    dma_put(reply, DMA_LONGEST_MESSAGE, 2);
    dma_put(reply, board->watchdog_ms, 4);
    dma_put(reply, length, 1);
    for (uint8_t i = 0; i < length; i++)
        dma_put(reply, (uint8_t)port->identity[i], 1);
    discard_staged(port);
    board->greeted = true;
    return OK;
}

static enum status stage(const struct dma_port *port, const uint8_t *runs, const uint8_t *end)
{
    const uint8_t width = code_bytes(port);
    while (runs < end) {
        if (end - runs < SPAN_BYTES)
            return MALFORMED;
        if (!span_fits(port, runs))
            return OUT_OF_RANGE;
        uint16_t *place = port->staged + dma_get(runs, 2);
        uint8_t count = runs[2];
        runs += SPAN_BYTES;
        if (end - runs < count * width)
            return MALFORMED;
        for (; count--; runs += width) {
            uint32_t code = dma_get(runs, width);
            if (code >> port->bits) /* never masked: 4096 on 12 bits would give the opposite extreme */
                return OUT_OF_RANGE;
            *place++ = (uint16_t)code;
        }
    }
    return OK;
}

static enum status prove_outputs(const struct dma_board *board, struct dma_message *reply)
{
    dma_put(reply, digest(board->port, board->port->latched), DIGEST_BYTES);
    return board->outputs_verified ? OK : OUTPUT_FAULT;
}

static enum status commit(struct dma_board *board, const uint8_t *body, uint8_t length, struct dma_message *reply)
{
    const struct dma_port *port = board->port;
    if (length < DIGEST_BYTES)
        return MALFORMED;
    enum status staging = stage(port, body + DIGEST_BYTES, body + length);
    if (staging != OK)
        return staging;
    if (digest(port, port->staged) != dma_get(body, DIGEST_BYTES))
        return WRONG_DIGEST;
    if (drive_staged(board))
        latch_staged(board, FROM_HOST);
    return prove_outputs(board, reply);
}

static enum status read_back(struct dma_board *board, const uint8_t *span, struct dma_message *reply)
{
    const struct dma_port *port = board->port;
    if (!span_fits(port, span) || DIGEST_BYTES + span[2] * code_bytes(port) > DMA_LONGEST_BODY)
        return OUT_OF_RANGE;
    check_outputs(board);
    enum status status = prove_outputs(board, reply);
    const uint16_t *codes = port->latched + dma_get(span, 2);
    for (uint8_t i = 0; i < span[2]; i++)
        dma_put(reply, codes[i], code_bytes(port));
    return status;
}

static enum status obey(struct dma_board *board, const struct dma_message *request, struct dma_message *reply)
{
    const uint8_t kind = request->bytes[0], *body = request->bytes + DMA_HEADER_BYTES;
    const uint8_t length = (uint8_t)(request->length - DMA_HEADER_BYTES);
    if (kind < HELLO || kind > WATCHDOG)
        return UNKNOWN_REQUEST;
    if (!board->greeted && kind != HELLO && kind != SAFE)
        return NOT_GREETED;
    switch ((enum request)kind) {
    case HELLO:
        return hello(board, reply);
    case STAGE:
        return stage(board->port, body, body + length);
    case COMMIT:
        return commit(board, body, length, reply);
    case READ:
        return length == SPAN_BYTES ? read_back(board, body, reply) : MALFORMED;
    case SAFE:
        if (length != 0)
            return MALFORMED;
        go_safe(board, FROM_HOST);
        return prove_outputs(board, reply);
    case WATCHDOG:
        if (length != 4)
            return MALFORMED;
        board->watchdog_ms = dma_get(body, 4);
        break;
    }
    return OK;
}

void dma_boot(struct dma_board *board, const struct dma_port *port)
{
    memset(board, 0, sizeof *board);
    board->port = port;
    go_safe(board, FROM_BOOT);
}

void dma_tick(struct dma_board *board, uint32_t now_ms)
{
    board->now_ms = now_ms;
    if (now_ms - board->last_check_ms >= CHECK_EVERY_MS)
        check_outputs(board);
    if (board->origin == FROM_HOST && board->watchdog_ms && now_ms - board->last_request_ms >= board->watchdog_ms) {
        go_safe(board, FROM_WATCHDOG);
        board->greeted = false;
    }
}

void dma_receive(struct dma_board *board, uint8_t byte)
{
    const struct dma_message *request = &board->receiver.message;
    const enum dma_arrival arrival = dma_unframe(&board->receiver, byte);
    /* A reply that comes back is an echo. Answering it would never end. */
    if (arrival == DMA_INCOMPLETE || (arrival == DMA_INTACT && request->bytes[0] >= OK))
        return;
    struct dma_message reply = {{DAMAGED, 0, 0}, DMA_HEADER_BYTES};
    if (arrival == DMA_INTACT) {
        board->last_request_ms = board->now_ms;
        memcpy(reply.bytes, request->bytes, DMA_HEADER_BYTES);
        reply.bytes[0] = (uint8_t)obey(board, request, &reply);
        if (reply.bytes[0] != OK) {
            reply.length = DMA_HEADER_BYTES;
            discard_staged(board->port);
        }
    }
    dma_frame(&reply, board->port->send);
}
