# The board that the image is built for. Edit this file, or give NAME=value to make. Whole numbers only.

# What the host sees. These must equal the bench file's `array` section.
IDENTITY = dmactl Mega
MICROSTRIPS = 8
ELEMENTS = 8
BITS = 8
MIN_MV = 0
MAX_MV = 20000
SAFE_MV = 0
BAUD = 115200

# The amplifier after each DAC output: volts at the element = GAIN_MILLI / 1000 * DAC volts + OFFSET_MV / 1000.
# With no amplifier, the gain is 1000. An inverting one has a negative gain.
GAIN_MILLI = 2000
OFFSET_MV = 0

# ltc2668, ad5370 or ad5372. Or 74hc595, a chain of shift registers for switched elements: they have BITS of 1 to 3,
# start in SAFE_STATE, and use no setting in millivolts.
DAC = ltc2668
SAFE_STATE = 0
# 1: every word is read back over MISO before the outputs move. 0 only where MISO is not wired.
DAC_CHECK = 1

# LTC2668-16, on its own reference. The levels of its pins MSP2, MSP1 and MSP0: 111 if all are at AVP, 000 if all are
# grounded. There is no default, because the firmware cannot read them and a wrong guess forward-biases the varactors.
LTC_MSP =
# 0: 0 to 5 V, 1: 0 to 10 V, 2: +-5 V, 3: +-10 V, 4: +-2.5 V. Empty: the span that the straps fix, or 1 if they are 111.
LTC_SPAN =

# AD5370 and AD5372: DAC volts = 4 * reference * (word - 4 * AD_OFS) / 65536.
# Measure the reference at VREF0 and VREF1. The AD5370's evaluation board comes with 3000.
AD_VREF_MV = 5000
# Empty: the chips' power-on value, 5461, or the nearest to it that reaches the bias range.
AD_OFS =
