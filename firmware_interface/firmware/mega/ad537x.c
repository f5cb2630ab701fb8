/* AD5370 and AD5372. All chips share LDAC (pin 49) and CLR (pin 48). */
#include <avr/io.h>
#include <util/atomic.h>
#include <util/delay.h>

#include "spi.h"

#if AD_OFS < 0 || AD_OFS > 0x3FFF || AD_VREF_MV <= 0
#error "AD_OFS must be from 0 to 16383, and AD_VREF_MV above 0"
#endif
#define DAC_STEPS 65536LL
#define DAC_WIDTH_MV (4LL * AD_VREF_MV)
#define DAC_ZERO_WORD_X2 (8LL * AD_OFS)
#include "transfer.h"

#define LDAC _BV(PL0)
#define CLR _BV(PL1)
#define DATA_MODE 0xC0
#define READ_BACK 0x050000UL
#define SPECIAL_SOURCE 0x100
#define FIRST_CHANNEL 8
enum special { CONTROL = 1, OFFSET_0, OFFSET_1 };
#define THERMAL_SHUTDOWN_ON 0x02
#define CONTROL_BITS 0x17 /* the three settings, and the flag of a chip that is too hot */

/* CLR stays low until the first update. The offsets act at once, and would otherwise shift the power-on outputs. */
void dac_start(void)
{
    PORTL = LDAC;
    DDRL = LDAC | CLR;
    spi_start(1);
}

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

static bool set_special(uint8_t chip, enum special address, uint16_t bits, uint16_t value)
{
    write_register(chip, address, value);
    return holds(chip, SPECIAL_SOURCE | address, bits, value);
}

bool dac_load(const uint16_t *codes)
{
    bool sound = true;
    for (uint8_t chip = 0; chip < CHIPS; chip++) {
        for (uint8_t channel = 0; channel < DAC_CHANNELS; channel++) {
            const uint16_t word = channel_word(codes, chip, channel);
            write_register(chip, DATA_MODE | (FIRST_CHANNEL + channel), word);
            sound &= holds(chip, FIRST_CHANNEL + channel, 0xFFFF, word);
        }
    }
    /* Last, so that a chip that lost power has its old words under the new offset for the shortest time. */
    for (uint8_t chip = 0; chip < CHIPS; chip++) {
        sound &= set_special(chip, CONTROL, CONTROL_BITS, THERMAL_SHUTDOWN_ON);
        sound &= set_special(chip, OFFSET_0, 0x3FFF, AD_OFS);
        sound &= set_special(chip, OFFSET_1, 0x3FFF, AD_OFS);
    }
    return sound;
}

void dac_update(void)
{
    _delay_us(2); /* a chip is busy for 1.5 us after a write */
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE)
    {
        PORTL = LDAC | CLR;
        PORTL = CLR;
        PORTL = LDAC | CLR;
    }
}
