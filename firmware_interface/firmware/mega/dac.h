/* The driver of the outputs that the image is linked with. On DACs, element k * L + l is channel
 * (k * L + l) % DAC_CHANNELS of chip (k * L + l) / DAC_CHANNELS. */
#ifndef DAC_H
#define DAC_H

#include <stdbool.h>
#include <stdint.h>

#define TOTAL (1LL * MICROSTRIPS * ELEMENTS)
#define TOP_CODE ((1LL << BITS) - 1)

#ifdef SHIFT_REGISTERS
#define CHIPS ((TOTAL * BITS + 7) / 8)
#define SAFE_CODE SAFE_STATE
/* How docs/protocol.md says that the codes are states. */
#undef MIN_MV
#undef MAX_MV
#define MIN_MV 0
#define MAX_MV (1000 * TOP_CODE)

#if MICROSTRIPS < 1 || ELEMENTS < 1 || TOTAL > 1024
#error "MICROSTRIPS x ELEMENTS must be from 1 to 1024, for the Mega's memory"
#elif BITS < 1 || BITS > 3
#error "BITS must be 1, 2 or 3 on shift registers, for elements of 2, 4 or 8 states"
#elif SAFE_STATE < 0 || SAFE_STATE > TOP_CODE
#error "SAFE_STATE must be a state that BITS can hold, counted from 0"
#elif SAFE_MV != 0
#error "shift registers take SAFE_STATE in place of SAFE_MV"
#endif

#else
#define CHIPS ((TOTAL + DAC_CHANNELS - 1) / DAC_CHANNELS)
#define SAFE_CODE (((1LL * SAFE_MV - MIN_MV) * TOP_CODE * 2 / (1LL * MAX_MV - MIN_MV) + 1) / 2)

#if MICROSTRIPS < 1 || ELEMENTS < 1 || CHIPS > 16
#error "MICROSTRIPS x ELEMENTS must need from 1 to 16 DACs: there are 16 chip selects"
#elif BITS < 1 || BITS > 16
#error "BITS must be from 1 to 16"
#elif MIN_MV >= MAX_MV || SAFE_MV < MIN_MV || SAFE_MV > MAX_MV
#error "MIN_MV must be below MAX_MV, with SAFE_MV between them"
#elif MIN_MV < -2147000 || MAX_MV > 2147000
#error "MIN_MV and MAX_MV must lie within 2147 V of zero"
#elif SAFE_STATE != 0
#error "DACs take SAFE_MV in place of SAFE_STATE"
#endif
#endif

#if DAC_CHECK != 0 && DAC_CHECK != 1
#error "DAC_CHECK must be 1, or 0 where SDO is not wired"
#endif

/* As `load`, `update`, `check` and `clear` in board.h. The DACs may lose power at any moment while the Mega, on USB,
 * does not. So `dac_load` sets them up whenever they need it, and after `dac_clear` no pin is high. */
bool dac_load(const uint16_t *codes);
void dac_update(void);
bool dac_check(void);
void dac_clear(void);

#endif
