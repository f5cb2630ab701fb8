// dmactl codebook, format 1
// Each row is a beam's frame, from place 0. Bytes are filled from their lowest bit.
// dmactl reads this file back by the lines below.
// beams=2 microstrips=2 elements=3 places=7 word=bytes bit_order=lsb
// bits=12 lowest=0.0 highest=20.0 frequency_hz=3500000000.0 nominal=0
// places of microstrip 0: 6 0 3
// places of microstrip 1: 1 4 2
// beam 0: azimuth -12.5 elevation 0.0
// beam 1: azimuth 30.0 elevation 10.0
#ifndef DMACTL_CODEBOOK_H
#define DMACTL_CODEBOOK_H

#include <stdint.h>

#define CODEBOOK_BEAMS 2
#define CODEBOOK_PLACES 7
#define CODEBOOK_BITS 12
#define CODEBOOK_LENGTH 11

static const uint8_t codebook_frames[CODEBOOK_BEAMS][CODEBOOK_LENGTH] = {
    {0x2C, 0x41, 0x38, 0xDC, 0x85, 0x25, 0xB0, 0x04, 0x00, 0x00, 0x00},
    {0x34, 0xC8, 0xA8, 0xE4, 0x0C, 0x96, 0xB8, 0x0B, 0x00, 0x08, 0x07},
};

#endif
