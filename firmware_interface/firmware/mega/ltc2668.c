/* LTC2668-16. In 32-bit words, so that each chip echoes the word before. */
#include "spi.h"

#if LTC_SPAN < 0 || LTC_SPAN > 4
#error "LTC_SPAN must be from 0 to 4"
#endif
#define DAC_STEPS 65535LL
#define DAC_WIDTH_MV (LTC_SPAN == 3 ? 20000 : LTC_SPAN == 1 || LTC_SPAN == 2 ? 10000 : 5000)
#define DAC_ZERO_WORD_X2 (LTC_SPAN >= 2 ? DAC_STEPS : 0)
#include "transfer.h"

#define WRITE_INPUT(channel) ((uint32_t)(channel) << 16)
#define UPDATE_ALL 0x900000UL
#define SPAN_ALL 0xE00000UL
#define NO_OPERATION 0xF00000UL

void dac_start(void)
{
    spi_start(0);
}

static bool send_and_check(uint8_t chip, uint32_t word, uint32_t *previous)
{
    const bool echoed = (spi_exchange(1U << chip, word, 4) & 0xFFFFFF) == *previous;
    *previous = word;
    return echoed;
}

bool dac_load(const uint16_t *codes)
{
    bool sound = true;
    for (uint8_t chip = 0; chip < CHIPS; chip++) {
        uint32_t previous = NO_OPERATION;
        spi_exchange(1U << chip, previous, 4);
        for (uint8_t channel = 0; channel < DAC_CHANNELS; channel++)
            sound &= send_and_check(chip, WRITE_INPUT(channel) | channel_word(codes, chip, channel), &previous);
        sound &= send_and_check(chip, SPAN_ALL | LTC_SPAN, &previous);
        sound &= send_and_check(chip, NO_OPERATION, &previous);
    }
    return sound || !DAC_CHECK;
}

/* All chips drive MISO here, but with the same bits: each echoes the NO_OPERATION that ended its load. */
void dac_update(void)
{
    spi_exchange((1UL << CHIPS) - 1, UPDATE_ALL, 4);
}
