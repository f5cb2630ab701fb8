/* From a code to the DAC word that gives its volts at the element. The driver first defines its chip's line:
 * DAC millivolts = DAC_WIDTH_MV * (word - DAC_ZERO_WORD_X2 / 2) / DAC_STEPS. */
#ifndef TRANSFER_H
#define TRANSFER_H

#include "dac.h"

#if GAIN_MILLI == 0
#error "GAIN_MILLI must not be 0. Without an amplifier it is 1000"
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define TRIM_MV 100 /* an amplifier's own offset, far too little to make a varactor conduct */

#define FROM_GROUND_X2(mv) ((1LL * (mv) - OFFSET_MV) * 2000 * DAC_STEPS / (1LL * GAIN_MILLI * DAC_WIDTH_MV))
#define WORD_X2(mv) (FROM_GROUND_X2(mv) + DAC_ZERO_WORD_X2)
#define REACHABLE(mv) (WORD_X2(mv) >= 0 && WORD_X2(mv) <= 2 * DAC_STEPS)
/* An AD537x stops one step short of its nominal full scale. Word 65536 would wrap to the other end. */
#define WORD(mv) (WORD_X2(mv) >= 2 * 65535LL ? 65535LL : (WORD_X2(mv) + 1) / 2)
#define WORD_RANGE (GAIN_MILLI > 0 ? WORD(MAX_MV) - WORD(MIN_MV) : WORD(MIN_MV) - WORD(MAX_MV))

#if !REACHABLE(MIN_MV) || !REACHABLE(MAX_MV)
#if DAC_CHANNELS == 16
#error "the DAC cannot reach MIN_MV to MAX_MV. Check LTC_MSP and LTC_SPAN, and the amplifier's GAIN_MILLI and OFFSET_MV"
#else
#error "the DAC cannot reach MIN_MV to MAX_MV. Check AD_VREF_MV and AD_OFS, and the amplifier's GAIN_MILLI and OFFSET_MV"
#endif
#elif WORD_RANGE < TOP_CODE
#error "the DAC has fewer steps from MIN_MV to MAX_MV than there are codes. Lower BITS"
#elif OFFSET_MV < MIN(MIN_MV, 0) - TRIM_MV || OFFSET_MV > MAX(MAX_MV, 0) + TRIM_MV
#error "a DAC that is cleared or has just been powered puts OFFSET_MV on its elements, which is beyond MIN_MV to MAX_MV"
#endif

/* Channels beyond the array get the safe bias. */
static uint16_t channel_word(const uint16_t *codes, uint8_t chip, uint8_t channel)
{
    const uint16_t element = (uint16_t)chip * DAC_CHANNELS + channel;
    const uint32_t code = element < TOTAL ? codes[element] : SAFE_CODE;
    const uint16_t steps = (code * (uint32_t)WORD_RANGE + (uint32_t)TOP_CODE / 2) / (uint32_t)TOP_CODE;
    return GAIN_MILLI > 0 ? (uint16_t)WORD(MIN_MV) + steps : (uint16_t)WORD(MIN_MV) - steps;
}

#endif
