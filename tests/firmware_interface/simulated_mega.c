/* Runs an image on simavr's ATmega2560. Arguments: the ELF file and a socket.
 * Each event is a line on the socket, and the processor waits for a number in answer. -1 resets it.
 *   select CHIPS                  a word starts, or with no chip selected a byte; the answer is what MISO will carry, from bit 31 down
 *   word SPCR BYTES VALUE         a word has ended
 *   pins PORTL DDRL               LDAC, CLR or RESET has changed
 *   send BYTE BAUD                a byte leaves on the serial line
 *   idle MS HIGH                  it sleeps for about MS, with HIGH not 0 if any pin to the DACs is high;
 *                                 the answer is 256 + a byte that arrives, or 0 */
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_elf.h>

enum { DDRA = 0x21, PORTA, PORTB = 0x25, DDRC = 0x27, PORTC, SPCR = 0x4C, UCSR0A = 0xC0, UBRR0 = 0xC4 };
enum { DDRL = 0x10A, PORTL, SCK_MOSI_MISO = 0x0E };

static avr_t *avr;
static FILE *answers;
static unsigned miso, word, word_bytes, uart_has_room, reset_due;

#define ASK(...) (reset_due ? 0 : (dprintf(fileno(answers), __VA_ARGS__), answer()))

static unsigned answer(void)
{
    char text[16];
    if (!fgets(text, sizeof text, answers))
        exit(0);
    reset_due = text[0] == '-';
    return reset_due ? 0 : strtoul(text, NULL, 10);
}

static avr_irq_t *uart(int which)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static unsigned selected(void)
{
    return (~avr->data[PORTA] & avr->data[DDRA]) | (~avr->data[PORTC] & avr->data[DDRC]) << 8;
}

static void on_spi_byte(avr_irq_t *output, uint32_t byte, void *input)
{
    if (word_bytes++ == 0)
        miso = ASK("select %u\n", selected());
    word = word << 8 | byte;
    avr_raise_irq(input, miso >> 24);
    miso <<= 8;
}

static void on_uart_byte(avr_irq_t *output, uint32_t byte, void *unused)
{
    unsigned divisor = (avr->data[UBRR0] + 256 * avr->data[UBRR0 + 1] + 1) * (avr->data[UCSR0A] & 2 ? 8 : 16);
    ASK("send %u %u\n", byte, avr->frequency / divisor);
}

static void on_uart_room(avr_irq_t *irq, uint32_t value, void *is_xon)
{
    uart_has_room = is_xon && value;
}

static void idle(avr_t *sleeper, avr_cycle_count_t cycles)
{
    unsigned high = avr->data[PORTA] | avr->data[PORTC] | avr->data[PORTL] | (avr->data[PORTB] & SCK_MOSI_MISO);
    unsigned ms = cycles > sleeper->frequency / 2000;
    for (unsigned byte; uart_has_room && (byte = ASK("idle %u %u\n", ms, high)); ms = 0)
        avr_raise_irq(uart(UART_IRQ_INPUT), byte & 0xFF);
}

static void start(char *path)
{
    static elf_firmware_t image;
    if (!image.flashsize && elf_read_firmware(path, &image))
        exit(2);
    word = word_bytes = uart_has_room = reset_due = 0;
    avr = avr_make_mcu_by_name("atmega2560");
    avr_init(avr);
    image.frequency = 16000000;
    avr_load_firmware(avr, &image);
    avr->sleep = idle;

    uint32_t no_console = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_uart_byte, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_uart_room, avr);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_uart_room, NULL);
    avr_irq_t *spi = avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), 0);
    if (!spi) /* its name differs between versions of simavr */
        spi = avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ('0'), 0);
    avr_irq_register_notify(spi + SPI_IRQ_OUTPUT, on_spi_byte, spi + SPI_IRQ_INPUT);
}

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    answers = fdopen(atoi(arguments[2]), "r");
    for (;;) { /* a reset takes a new processor, since avr_reset leaves some registers as they were */
        start(arguments[1]);
        for (unsigned port = 0, direction = 0; !reset_due;) {
            int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed)
                return 1;
            if (word_bytes && !selected()) {
                ASK("word %u %u %u\n", avr->data[SPCR], word_bytes, word);
                word = word_bytes = 0;
            }
            if (port != avr->data[PORTL] || direction != avr->data[DDRL])
                ASK("pins %u %u\n", port = avr->data[PORTL], direction = avr->data[DDRL]);
        }
        avr_terminate(avr);
    }
}
