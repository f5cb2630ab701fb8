/* The DAC driver that the image is linked with. Element k * L + l is channel (k * L + l) % DAC_CHANNELS of chip
 * (k * L + l) / DAC_CHANNELS. */
#ifndef DAC_H
#define DAC_H

#include <stdbool.h>
#include <stdint.h>

#define TOTAL (1LL * MICROSTRIPS * ELEMENTS)
#define CHIPS ((TOTAL + DAC_CHANNELS - 1) / DAC_CHANNELS)
#define TOP_CODE ((1LL << BITS) - 1)
#define SAFE_CODE (((1LL * SAFE_MV - MIN_MV) * TOP_CODE * 2 / (1LL * MAX_MV - MIN_MV) + 1) / 2)

#if MICROSTRIPS < 1 || ELEMENTS < 1 || CHIPS > 16
#error "MICROSTRIPS x ELEMENTS must need from 1 to 16 DACs: there are 16 chip selects"
#elif BITS < 1 || BITS > 16
#error "BITS must be from 1 to 16"
#elif MIN_MV >= MAX_MV || SAFE_MV < MIN_MV || SAFE_MV > MAX_MV
#error "MIN_MV must be below MAX_MV, with SAFE_MV between them"
#elif MIN_MV < -2147000 || MAX_MV > 2147000
#error "MIN_MV and MAX_MV must lie within 2147 V of zero"
#elif DAC_CHECK != 0 && DAC_CHECK != 1
#error "DAC_CHECK must be 1, or 0 where SDO is not wired"
#endif

/* As `load`, `update`, `check` and `clear` in board.h. The DACs may lose power at any moment while the Mega, on USB,
 * does not. So `dac_load` sets them up whenever they need it, and after `dac_clear` no pin is high. */
bool dac_load(const uint16_t *codes);
void dac_update(void);
bool dac_check(void);
void dac_clear(void);

#endif
