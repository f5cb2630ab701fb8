#include "spi.h"

#include <avr/io.h>
#include <util/atomic.h>

static void select_chips(uint16_t chips)
{
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) /* a shared word must end at once on both ports */
    {
        PORTA = ~chips;
        PORTC = ~chips >> 8;
    }
}

void spi_start(uint8_t mode)
{
    select_chips(0);
    DDRA = DDRC = 0xFF;
    PORTB |= _BV(PB0) | _BV(PB3);           /* MISO is pulled up, so that a missing DAC reads as all ones */
    DDRB |= _BV(PB0) | _BV(PB1) | _BV(PB2); /* SS must be an output, or noise on it would end master mode */
    SPCR = _BV(SPE) | _BV(MSTR) | _BV(SPR0) | (mode ? _BV(CPHA) : 0);
    SPSR = _BV(SPI2X);
}

void spi_stop(void)
{
    DDRA = DDRC = 0;
    PORTA = PORTC = 0;
    SPCR = 0;
    PORTB &= ~(_BV(PB1) | _BV(PB2) | _BV(PB3));
}

uint32_t spi_exchange(uint16_t chips, uint32_t word, uint8_t bytes)
{
    uint32_t answer = 0;
    select_chips(chips);
    while (bytes--) {
        SPDR = word >> 8 * bytes;
        loop_until_bit_is_set(SPSR, SPIF);
        answer = answer << 8 | SPDR;
    }
    select_chips(0);
    return answer;
}
