/* The board's side of docs/protocol.md: portable C11, with no heap and no hardware.
 * A port fills in a dma_port, calls dma_boot, and then calls dma_tick and dma_receive from one loop. */
#ifndef DMA_BOARD_H
#define DMA_BOARD_H

#include "framing.h"

#define DMA_LONGEST_IDENTITY 48
#define DMA_NO_READ_BACK 0x02 /* a flag: the port cannot tell what its DACs hold */

struct dma_port {
    const char *identity; /* printable ASCII */
    uint16_t microstrips, elements;
    uint8_t bits;
    int32_t min_microvolts, max_microvolts; /* at the element, for code 0 and for the top code */
    uint16_t safe_code;
    uint16_t *staged, *latched; /* microstrips * elements codes each */

    void (*send)(uint8_t byte);
    /* Puts a whole frame of checked codes behind the outputs. False if the DACs did not take it. */
    bool (*load)(const uint16_t *codes);
    /* Moves all outputs to the loaded frame at once. */
    void (*update)(void);

    /* The rest may be left out. */
    /* False if the DACs have lost their state. Asked after each update, at each READ, and every 50 ms. */
    bool (*check)(void);
    /* Grounds the outputs, once `load` or `check` has failed, until the next update. */
    void (*clear)(void);
    uint8_t flags;
};

struct dma_board {
    const struct dma_port *port;
    struct dma_receiver receiver;
    uint32_t now_ms, last_request_ms, last_check_ms, watchdog_ms;
    uint8_t origin;
    bool greeted, outputs_verified;
};

/* Drives the outputs to the safe bias. */
void dma_boot(struct dma_board *board, const struct dma_port *port);

/* Tells the board the time, which may wrap round, and runs the watchdog and the check of the DACs. */
void dma_tick(struct dma_board *board, uint32_t now_ms);

void dma_receive(struct dma_board *board, uint8_t byte);

#endif
