/* AD5370 and AD5372. All chips share LDAC (pin 49), CLR (pin 48) and RESET (pin 47).
 * An output follows word - 4 * offset. A word waits for LDAC, but an offset acts at once, so the two cannot change
 * together. A chip whose offset stays at its power-on value is safe whenever it loses power. */
#include <avr/io.h>
#include <util/delay.h>

#include "spi.h"

#define POWER_ON_OFFSET 0x1555
#define OFFSET_BITS 0x3FFF
/* The outputs that are harmless, in half steps from ground: the bias range, ground, and what lies between. */
#define LOWEST_X2 MIN(0, MIN(FROM_GROUND_X2(MIN_MV), FROM_GROUND_X2(MAX_MV)))
#define HIGHEST_X2 MAX(0, MAX(FROM_GROUND_X2(MIN_MV), FROM_GROUND_X2(MAX_MV)))

#if AD_VREF_MV < 1000 || AD_VREF_MV > 5000
#error "AD_VREF_MV is the reference in millivolts, from 1000 to 5000"
#elif !defined AD_OFS
#define AD_OFS MIN(OFFSET_BITS, MAX((7 - LOWEST_X2) / 8, MIN(POWER_ON_OFFSET, (2 * DAC_STEPS - HIGHEST_X2) / 8)))
#elif AD_OFS < 0 || AD_OFS > OFFSET_BITS
#error "AD_OFS must be from 0 to 16383"
#endif
#define DAC_STEPS 65536LL
#define DAC_WIDTH_MV (4LL * AD_VREF_MV)
#define DAC_ZERO_WORD_X2 (8LL * AD_OFS)
#include "transfer.h"

#if !DAC_CHECK && AD_OFS != POWER_ON_OFFSET
#error "an AD_OFS other than 5461 needs DAC_CHECK=1, or a loss of power would shift every output unseen"
#endif

#define LDAC _BV(PL0)
#define CLR _BV(PL1)
#define RESET _BV(PL2)
#define DATA_MODE 0xC0
#define READ_BACK 0x050000UL
#define SPECIAL_SOURCE 0x100
#define FIRST_CHANNEL 8
enum special { CONTROL = 1, OFFSET_0, OFFSET_1 };
#define THERMAL_SHUTDOWN_ON 0x02 /* off at power-on, so it also shows that a chip has kept its power */
#define CONTROL_BITS 0x17        /* the three settings, and the flag of a chip that is too hot */

static bool running;    /* set up, and not cleared since */
static uint16_t offset; /* what every chip should hold */

static void write_register(uint8_t chip, uint8_t address, uint16_t value)
{
    spi_exchange(1U << chip, (uint32_t)address << 16 | value, 3);
}

static bool holds(uint8_t chip, uint16_t source, uint16_t bits, uint16_t value)
{
    if (!DAC_CHECK)
        return true;
    spi_exchange(1U << chip, READ_BACK | source << 7, 3);
    return (spi_exchange(1U << chip, 0, 3) & bits) == value;
}

static bool load_channel(uint8_t chip, uint8_t channel, uint16_t word)
{
    write_register(chip, DATA_MODE | (FIRST_CHANNEL + channel), word);
    return holds(chip, FIRST_CHANNEL + channel, 0xFFFF, word);
}

static bool all_hold(uint16_t control, uint16_t wanted_offset)
{
    for (uint8_t chip = 0; chip < CHIPS; chip++)
        if (!holds(chip, SPECIAL_SOURCE | OFFSET_0, OFFSET_BITS, wanted_offset) ||
            !holds(chip, SPECIAL_SOURCE | OFFSET_1, OFFSET_BITS, wanted_offset) ||
            !holds(chip, SPECIAL_SOURCE | CONTROL, CONTROL_BITS, control))
            return false;
    return true;
}

/* A thermal shutdown ends only when its bit is cleared. */
static void arm_thermal_shutdown(void)
{
    for (uint8_t chip = 0; chip < CHIPS; chip++) {
        write_register(chip, CONTROL, 0);
        write_register(chip, CONTROL, THERMAL_SHUTDOWN_ON);
    }
}

static void write_offsets(void)
{
    for (uint8_t chip = 0; chip < CHIPS; chip++) {
        write_register(chip, OFFSET_0, offset);
        write_register(chip, OFFSET_1, offset);
    }
}

bool dac_check(void)
{
    return all_hold(THERMAL_SHUTDOWN_ON, offset);
}

void dac_update(void)
{
    PORTL = RESET | LDAC | CLR;
    _delay_us(2); /* a chip is busy for 1.5 us after a write */
    PORTL = RESET | CLR;
    PORTL = RESET | LDAC | CLR;
}

/* LDAC may be ignored while CLR is low, so ending CLR shows the old words under the new offset. They are therefore
 * first moved the other way, as far as is harmless, and the offset moves no further than brings them back. */
static bool step_offset(void)
{
    const int32_t lowest = LOWEST_X2 / 2, highest = HIGHEST_X2 / 2, longest = MAX(1, (highest - lowest) / 4);
    const int32_t wanted = (int32_t)AD_OFS - offset, step = MAX(-longest, MIN(longest, wanted));
    const uint16_t word = 4L * offset + MAX(lowest, MIN(highest, 4 * step));
    for (uint8_t chip = 0; chip < CHIPS; chip++)
        for (uint8_t channel = 0; channel < DAC_CHANNELS; channel++)
            if (!load_channel(chip, channel, word))
                return false;
    if (!dac_check())
        return false;
    dac_update();
    PORTL = RESET | LDAC;
    offset += step;
    write_offsets();
    return dac_check();
}

/* Leaves CLR low, and behind it outputs that are harmless. */
static bool set_up(void)
{
    PORTL = LDAC;
    DDRL = LDAC | CLR | RESET;
    spi_start(1);
    _delay_us(10);
    PORTL = LDAC | RESET; /* the rising edge resets the registers */
    _delay_ms(2);
    offset = AD_OFS;
    if (!DAC_CHECK)
        write_offsets(); /* nothing shows whether the reset came */
    /* Where RESET is tied high, the chips keep what this image gave them. */
    if (dac_check())
        return true;
    offset = POWER_ON_OFFSET;
    if (AD_OFS != POWER_ON_OFFSET && !all_hold(0, offset))
        return false;
    arm_thermal_shutdown();
    while (offset != AD_OFS)
        if (!step_offset())
            return false;
    return true;
}

bool dac_load(const uint16_t *codes)
{
    running = (running && dac_check()) || set_up();
    if (!running)
        return false;
    arm_thermal_shutdown();
    for (uint8_t chip = 0; chip < CHIPS; chip++)
        for (uint8_t channel = 0; channel < DAC_CHANNELS; channel++)
            if (!load_channel(chip, channel, channel_word(codes, chip, channel)))
                return false;
    return dac_check();
}

void dac_clear(void)
{
    running = false;
    PORTL = LDAC;
    DDRL = CLR | RESET; /* LDAC is left to its pull-up */
    PORTL = 0;
    spi_stop();
}
