# Builds build/dmactl-mega.hex for the board that board.mk describes. `make flash PORT=...` also writes it.
include board.mk
BUILD = build

NUMBERS := MICROSTRIPS ELEMENTS BITS MIN_MV MAX_MV SAFE_MV SAFE_STATE BAUD GAIN_MILLI OFFSET_MV DAC_CHECK LTC_SPAN AD_VREF_MV AD_OFS
SETTINGS := $(NUMBERS) IDENTITY DAC LTC_MSP
GIVEN := $(foreach name,$(.VARIABLES),$(if $(findstring command line,$(origin $(name))),$(name)))
UNKNOWN := $(filter-out $(SETTINGS) BUILD PORT PYTHON,$(GIVEN))
export $(SETTINGS) NUMBERS UNKNOWN BUILD

.PHONY: image flash

image:
	@sh build.sh

flash: image
	$(if $(PORT),,$(error name the board's port: make flash PORT=/dev/ttyACM0))
	avrdude -p atmega2560 -c wiring -P '$(PORT)' -b 115200 -D -U flash:w:$(BUILD)/dmactl-mega.hex:i
