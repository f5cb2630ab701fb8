/* The Arduino Mega 2560 port: the USB serial line, a millisecond clock, and the loop. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/atomic.h>

#include "board.h"
#include "dac.h"

/* At double speed. 115200 baud is 2.1 % off at 16 MHz, as on every Mega. */
/* For 57600 baud the USB bridge makes 58824, and the nearest divisor, 35, would be 2.9 % from that. */
#define DIVISOR (F_CPU == 16000000 && BAUD == 57600 ? 34 : (F_CPU / 8 + BAUD / 2) / BAUD)
#if BAUD < 600 || 100 * (F_CPU / 8) > 103 * BAUD * DIVISOR || 100 * (F_CPU / 8) < 97 * BAUD * DIVISOR
#error "the Mega's clock cannot make BAUD within 3 %. Try 57600, 115200, 250000, 500000 or 1000000"
#endif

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
    UCSR0A = _BV(U2X0);
    UBRR0 = DIVISOR - 1;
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
        .check = dac_check,
        .clear = dac_clear,
        .flags = DAC_CHECK ? 0 : DMA_NO_READ_BACK,
    };
    static struct dma_board board;

    MCUSR = 0;
    wdt_disable(); /* a boot loader may have left it running */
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
