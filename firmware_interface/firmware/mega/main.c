/* The Arduino Mega 2560 port: the USB serial line, a millisecond clock, and the loop. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/atomic.h>
#define BAUD_TOL 3 /* 115200 baud is 2.1 % off at 16 MHz, as on every Mega */
#include <util/setbaud.h>

#include "board.h"
#include "dac.h"

_Static_assert(sizeof IDENTITY - 1 <= DMA_LONGEST_IDENTITY, "IDENTITY is longer than 48 characters");

/* A ring whose 8-bit indices wrap by themselves. A byte lost to a full ring fails its message's CRC. */
static volatile uint8_t ring[256], ring_in, ring_out;
static volatile uint32_t clock_ms;

ISR(USART0_RX_vect)
{
    const uint8_t byte = UDR0;
    if ((uint8_t)(ring_in + 1) != ring_out)
        ring[ring_in++] = byte;
}

ISR(TIMER0_COMPA_vect)
{
    clock_ms++;
}

static void send(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

static void start_line_and_clock(void)
{
    UCSR0A = USE_2X ? _BV(U2X0) : 0;
    UBRR0 = UBRR_VALUE;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = F_CPU / 64 / 1000 - 1;
    TIMSK0 = _BV(OCIE0A);
    sei();
}

static uint32_t now_ms(void)
{
    uint32_t now;
    ATOMIC_BLOCK(ATOMIC_FORCEON)
    {
        now = clock_ms;
    }
    return now;
}

int main(void)
{
    static uint16_t staged[TOTAL], latched[TOTAL];
    static const struct dma_port port = {
        .identity = IDENTITY,
        .microstrips = MICROSTRIPS,
        .elements = ELEMENTS,
        .bits = BITS,
        .min_microvolts = MIN_MV * 1000L,
        .max_microvolts = MAX_MV * 1000L,
        .safe_code = SAFE_CODE,
        .staged = staged,
        .latched = latched,
        .send = send,
        .load = dac_load,
        .update = dac_update,
    };
    static struct dma_board board;

    MCUSR = 0;
    wdt_disable(); /* a boot loader may have left it running */
    dac_start();
    dma_boot(&board, &port);
    start_line_and_clock();

    /* The text's closing zero is sent too: it tells a waiting host to ask again. */
    static const char boot_text[] = IDENTITY "\r\n";
    for (uint8_t i = 0; i < sizeof boot_text; i++)
        send(boot_text[i]);

    for (;;) {
        dma_tick(&board, now_ms());
        if (ring_out != ring_in)
            dma_receive(&board, ring[ring_out++]);
        else
            sleep_mode(); /* until the next byte or millisecond */
    }
}
