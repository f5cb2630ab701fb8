/* LTC2668-16. In 32-bit words, so that each chip echoes the word before. All chips share CLR (pin 48). */
#include <avr/io.h>
#include <util/delay.h>

#include "spi.h"

/* The span that the MSP straps fix. No register can be read, so the chip cannot tell us. */
#define SOFT_SPAN (LTC_MSP == 0b111)
#define STRAPPED_SPAN (LTC_MSP == 0b000 ? 3 : LTC_MSP == 0b001 ? 2 : LTC_MSP == 0b010 ? 4 : LTC_MSP == 0b101 ? 0 : 1)
#ifndef LTC_SPAN
#define LTC_SPAN STRAPPED_SPAN
#endif
#define BIPOLAR (LTC_SPAN >= 2)

#if LTC_MSP == 0b100 || LTC_MSP == 0b110
#error "with this LTC_MSP the outputs power up at mid-scale, not at 0 V. Strap the pins 111"
#elif LTC_SPAN < 0 || LTC_SPAN > 4
#error "LTC_SPAN must be from 0 to 4"
#elif !SOFT_SPAN && LTC_SPAN != STRAPPED_SPAN
#error "this LTC_MSP fixes a span other than LTC_SPAN. Leave LTC_SPAN empty, or strap the pins 111"
#elif SOFT_SPAN && BIPOLAR && !DAC_CHECK
#error "a bipolar LTC_SPAN needs DAC_CHECK=1, or a chip that lost power in a push would go to negative full scale"
#endif
#define DAC_STEPS 65535LL
#define DAC_WIDTH_MV (LTC_SPAN == 3 ? 20000 : LTC_SPAN == 1 || LTC_SPAN == 2 ? 10000 : 5000)
#define DAC_ZERO_WORD_X2 (BIPOLAR ? DAC_STEPS : 0)
#include "transfer.h"

#define CLR _BV(PL1)
#define ALL_CHIPS ((1UL << CHIPS) - 1)
#define WRITE_INPUT(channel) ((uint32_t)(channel) << 16)
#define UPDATE_ALL 0x900000UL
#define WRITE_AND_UPDATE_ALL 0xA00000UL
#define SPAN_ALL 0xE00000UL
/* No operation. It waits in each chip's shift register, and is gone if the chip has lost power. */
#define MARK 0xF05A5AUL

static bool updated; /* every chip still had its frame when the last update came, and took that update */

static bool echoes(uint16_t chips, uint32_t word, uint32_t previous)
{
    return (spi_exchange(chips, word, 4) & 0xFFFFFF) == previous || !DAC_CHECK;
}

static bool each_echoes(uint32_t previous)
{
    for (uint8_t chip = 0; chip < CHIPS; chip++)
        if (!echoes(1U << chip, MARK, previous))
            return false;
    return true;
}

static bool load_chip(const uint16_t *codes, uint8_t chip)
{
    uint32_t previous = MARK;
    spi_exchange(1U << chip, previous, 4);
    for (uint8_t channel = 0; channel < DAC_CHANNELS; channel++) {
        const uint32_t word = WRITE_INPUT(channel) | channel_word(codes, chip, channel);
        if (!echoes(1U << chip, word, previous))
            return false;
        previous = word;
    }
    return echoes(1U << chip, SPAN_ALL | LTC_SPAN, previous) && echoes(1U << chip, MARK, SPAN_ALL | LTC_SPAN);
}

bool dac_load(const uint16_t *codes)
{
    spi_start(0);
    PORTL = CLR;
    DDRL = CLR;
    _delay_us(10);
    for (uint8_t chip = 0; chip < CHIPS; chip++)
        if (!load_chip(codes, chip))
            return false;
    return each_echoes(MARK);
}

/* All chips drive MISO during the shared word, but with the same bits. */
void dac_update(void)
{
    updated = echoes(ALL_CHIPS, UPDATE_ALL, MARK) && each_echoes(UPDATE_ALL);
}

bool dac_check(void)
{
    return updated && each_echoes(MARK);
}

void dac_clear(void)
{
    PORTL = 0;
    /* For boards whose CLR is tied high. On a bipolar soft span no word is 0 V both before and after a loss of power. */
    if (!(SOFT_SPAN && BIPOLAR))
        for (uint8_t chip = 0; chip < CHIPS; chip++)
            spi_exchange(1U << chip, WRITE_AND_UPDATE_ALL | (BIPOLAR ? 0x8000 : 0), 4);
    spi_stop();
}
