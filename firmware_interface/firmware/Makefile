# Builds build/dmactl-mega.hex for the board that board.mk describes. `make flash PORT=...` also writes it.
include board.mk
BUILD = build

NUMBERS := MICROSTRIPS ELEMENTS BITS MIN_MV MAX_MV SAFE_MV BAUD GAIN_MILLI OFFSET_MV DAC_CHECK LTC_SPAN AD_VREF_MV AD_OFS
GIVEN := $(foreach name,$(.VARIABLES),$(if $(findstring command line,$(origin $(name))),$(name)))
UNKNOWN := $(filter-out $(NUMBERS) IDENTITY DAC BUILD PORT PYTHON,$(GIVEN))
# A mistyped setting would be ignored, and the default voltage built in its place.
$(if $(UNKNOWN),$(error unknown setting $(UNKNOWN): board.mk lists the valid ones))
OCTAL := $(strip $(foreach name,$(NUMBERS),$(if $(filter 0% -0% +0%,$(filter-out 0,$($(name)))),$(name))))
$(if $(OCTAL),$(error $(OCTAL): remove the leading zero, which C would read as octal))

DRIVER_ltc2668 := mega/ltc2668.c -DDAC_CHANNELS=16
DRIVER_ad5370 := mega/ad537x.c -DDAC_CHANNELS=40
DRIVER_ad5372 := mega/ad537x.c -DDAC_CHANNELS=32
$(if $(DRIVER_$(DAC)),,$(error DAC must be ltc2668, ad5370 or ad5372))

IMAGE := $(BUILD)/dmactl-mega
FLAGS := -mmcu=atmega2560 -DF_CPU=16000000UL -std=gnu11 -Os -Wall -Wextra -Werror -Icore
FLAGS += $(foreach name,$(NUMBERS),-D$(name)=$($(name))) '-DIDENTITY="$(IDENTITY)"'

.PHONY: image flash

# Always from nothing, so that an image never outlives the settings that it was built with.
image:
	@rm -f $(IMAGE).elf $(IMAGE).hex
	@command -v avr-gcc >/dev/null || { echo "avr-gcc is missing: install gcc-avr and avr-libc." >&2; exit 1; }
	@mkdir -p $(BUILD)
	@avr-gcc $(FLAGS) core/board.c core/framing.c mega/main.c mega/spi.c $(DRIVER_$(DAC)) -o $(IMAGE).elf
	@avr-objcopy -O ihex -j .text -j .data $(IMAGE).elf $(IMAGE).hex
	@echo "$(abspath $(IMAGE).hex): $(MICROSTRIPS) x $(ELEMENTS) elements, $(BITS) bits, $(MIN_MV) to $(MAX_MV) mV, safe $(SAFE_MV) mV"
	@echo "It assumes $(DAC) DACs, then a gain of $(GAIN_MILLI)/1000 and an offset of $(OFFSET_MV) mV."

flash: image
	$(if $(PORT),,$(error name the board's port: make flash PORT=/dev/ttyACM0))
	avrdude -p atmega2560 -c wiring -P '$(PORT)' -b 115200 -D -U flash:w:$(IMAGE).hex:i
