/* The Mega's SPI bus at 2 MHz, with chip selects 0 to 7 on port A (pins 22 to 29) and 8 to 15 on port C (37 to 30). */
#ifndef SPI_H
#define SPI_H

#include <stdint.h>

/* mode is 0 or 1. */
void spi_start(uint8_t mode);

/* Leaves no pin high, since the DACs may have no supply. The chip selects are left to their pull-ups. */
void spi_stop(void);

/* Sends a word of `bytes` bytes, high bit first, to the chips whose bits are set. Returns what came back. */
uint32_t spi_exchange(uint16_t chips, uint32_t word, uint8_t bytes);

#endif
