/* Runs an image on simavr's ATmega2560. Arguments: the ELF file, a descriptor for its serial line, and a socket.
 * Each event on the pins is a line on the socket, and the processor waits for a number in answer:
 *   select CHIPS                  a word starts; the answer is what MISO will carry, from bit 31 down
 *   word CHIPS SPCR BYTES VALUE   a word has ended
 *   pins PORTL                    LDAC or CLR has changed
 *   baud RATE                     the first byte is about to be sent */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_elf.h>

enum { DDRA = 0x21, PORTA, DDRC = 0x27, PORTC, SPCR = 0x4C, UCSR0A = 0xC0, UBRR0 = 0xC4, DDRL = 0x10A, PORTL };

static avr_t *avr;
static FILE *answers;
static struct pollfd line = {.events = POLLIN};
static unsigned chips, miso, word, word_bytes, uart_has_room, has_spoken;

#define ASK(...) (dprintf(fileno(answers), __VA_ARGS__), answer())

static unsigned answer(void)
{
    char text[16];
    if (!fgets(text, sizeof text, answers))
        exit(0);
    return strtoul(text, NULL, 10);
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
        miso = ASK("select %u\n", chips = selected());
    word = word << 8 | byte;
    avr_raise_irq(input, miso >> 24);
    miso <<= 8;
}

static void on_uart_byte(avr_irq_t *output, uint32_t byte, void *unused)
{
    unsigned divisor = (avr->data[UBRR0] + 256 * avr->data[UBRR0 + 1] + 1) * (avr->data[UCSR0A] & 2 ? 8 : 16);
    if (!has_spoken++)
        ASK("baud %u\n", avr->frequency / divisor);
    dprintf(line.fd, "%c", byte);
}

static void on_uart_room(avr_irq_t *irq, uint32_t value, void *is_xon)
{
    uart_has_room = is_xon && value;
}

/* Idle time passes in real time, unless there are bytes to deliver. */
static void idle(avr_t *sleeper, avr_cycle_count_t cycles)
{
    unsigned char byte;
    int wait_ms = cycles > sleeper->frequency / 2000;
    for (; uart_has_room && poll(&line, 1, wait_ms) > 0 && read(line.fd, &byte, 1) == 1; wait_ms = 0)
        avr_raise_irq(uart(UART_IRQ_INPUT), byte);
}

int main(int count, char **arguments)
{
    static elf_firmware_t image;
    if (count != 4 || elf_read_firmware(arguments[1], &image))
        return 2;
    line.fd = atoi(arguments[2]);
    answers = fdopen(atoi(arguments[3]), "r");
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

    for (unsigned pins = 0, state = cpu_Running; state != cpu_Done && state != cpu_Crashed; state = avr_run(avr)) {
        if (word_bytes && !selected()) {
            ASK("word %u %u %u %u\n", chips, avr->data[SPCR], word_bytes, word);
            word = word_bytes = 0;
        }
        if (pins != (avr->data[PORTL] & avr->data[DDRL]))
            ASK("pins %u\n", pins = avr->data[PORTL] & avr->data[DDRL]);
    }
    return 1;
}
