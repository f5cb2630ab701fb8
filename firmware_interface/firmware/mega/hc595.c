/* A chain of 74HC595 shift registers, whose end comes back to MISO. All share RCLK (pin 49) and OE (pin 48).
 * Bit b of element m is output number m * BITS + b, counted from QA of the chip nearest the Mega. */
#include <avr/io.h>
#include <string.h>
#include <util/delay.h>

#include "dac.h"
#include "spi.h"

#define RCLK _BV(PL0)
#define OE _BV(PL1) /* active low. It is only ever pulled low or let go, since the chain may have no supply */

/* Goes ahead of each frame, and must come out just behind the last. So a chain that is too long, too short, broken or
 * stuck fails, even with a frame that is all zeros. */
static const uint8_t mark[] = {0xA7, 0x1C};
static uint8_t frame[CHIPS]; /* in the order sent: the farthest chip first */

/* Shifts the mark and the frame in. True if the mark came out, after the frame if the chain should have held that. */
static bool circulate(bool held)
{
    bool intact = true;
    for (uint16_t i = 0; i < sizeof mark + CHIPS; i++) {
        const uint8_t out = spi_exchange(0, i < sizeof mark ? mark[i] : frame[i - sizeof mark], 1);
        if (i >= CHIPS ? out != mark[i - CHIPS] : held && out != frame[i])
            intact = false;
    }
    return intact || !DAC_CHECK;
}

bool dac_load(const uint16_t *codes)
{
    memset(frame, 0, sizeof frame);
    for (uint16_t output = 0; output < (uint16_t)(TOTAL * BITS); output++)
        if (codes[output / BITS] >> output % BITS & 1)
            frame[CHIPS - 1 - output / 8] |= 1 << output % 8;
    DDRL |= RCLK;
    spi_start(0);
    return circulate(false) && (!DAC_CHECK || circulate(true));
}

void dac_update(void)
{
    PORTL = RCLK;
    _delay_us(1);
    PORTL = 0;
    DDRL |= OE;
}

/* Reading the chain replaces what it holds. So the very bits that were latched are read only here, after the update. */
bool dac_check(void)
{
    return !DAC_CHECK || circulate(true);
}

void dac_clear(void)
{
    DDRL &= ~OE;
    spi_stop();
}
