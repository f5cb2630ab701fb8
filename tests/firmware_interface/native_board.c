/* The firmware's core as a program, for the sanitisers. Arguments: K L bits min_uV max_uV safe_code.
 * Input: records of milliseconds passed (2 bytes), length (2 bytes) and that many bytes of the line.
 * Output, a line for each record: what the board sent, in hex, and then the codes on its outputs. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"

static size_t total;
static uint16_t *loaded, *outputs;

static void send(uint8_t byte)
{
    printf("%02x", byte);
}

static bool load(const uint16_t *codes)
{
    memcpy(loaded, codes, total * sizeof *codes);
    return true;
}

static void update(void)
{
    memcpy(outputs, loaded, total * sizeof *loaded);
}

int main(int count, char **arguments)
{
    if (count != 7)
        return 2;
    struct dma_port port = {
        .identity = "example",
        .microstrips = (uint16_t)atoi(arguments[1]),
        .elements = (uint16_t)atoi(arguments[2]),
        .bits = (uint8_t)atoi(arguments[3]),
        .min_microvolts = atoi(arguments[4]),
        .max_microvolts = atoi(arguments[5]),
        .safe_code = (uint16_t)atoi(arguments[6]),
        .send = send,
        .load = load,
        .update = update,
    };
    total = (size_t)port.microstrips * port.elements;
    uint16_t **frames[] = {&port.staged, &port.latched, &loaded, &outputs};
    for (int i = 0; i < 4; i++)
        *frames[i] = malloc(total * sizeof(uint16_t)); /* exact sizes, so that one element too far is caught */

    struct dma_board board;
    dma_boot(&board, &port);
    uint32_t now_ms = UINT32_MAX - 5000; /* the clock wraps during the test */
    for (uint8_t header[4]; fread(header, 1, 4, stdin) == 4; putchar('\n')) {
        dma_tick(&board, now_ms += dma_get(header, 2));
        for (uint32_t left = dma_get(header + 2, 2); left--;)
            dma_receive(&board, (uint8_t)getchar());
        for (size_t i = 0; i < total; i++)
            printf(" %u", outputs[i]);
    }
    for (int i = 0; i < 4; i++)
        free(*frames[i]);
    return 0;
}
