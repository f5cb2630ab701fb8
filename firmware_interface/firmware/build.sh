# Run by the Makefile, which exports the settings. Builds the image, or says in one message what is wrong with them.
set -euf
export LC_ALL=C
image=$BUILD/dmactl-mega
header=$BUILD/settings.h

refuse() {
    printf 'No image was built: %s.\n' "$*" >&2
    exit 1
}

# The setting called $1, without the blanks that a comment in board.mk leaves after it.
value_of() {
    eval "printf '%s' \"\${$1-}\"" | sed 's/[[:blank:]]*$//'
}

define_number() {
    value=$(value_of "$1")
    case $1=$value in
    LTC_SPAN= | AD_OFS=) return ;;
    esac
    case ${value#[-+]} in
    '' | *[!0-9]* | ??????????*)
        refuse "$1 is '$value'. Give a whole number of at most 9 digits, with no unit: 20 V is 20000, a gain of 1.5 is 1500" ;;
    0?*) refuse "$1 is $value. Remove the leading zero, which C would read as octal" ;;
    esac
    echo "#define $1 ($value)"
}

define_identity() {
    value=$(value_of IDENTITY)
    case $value in
    *[!\ -~]*) refuse "IDENTITY must be plain ASCII" ;;
    esac
    [ ${#value} -le 48 ] || refuse "IDENTITY has ${#value} characters, and may have 48"
    printf '#define IDENTITY "%s"\n' "$(printf '%s' "$value" | sed 's/[\\"?]/\\&/g')"
}

# An image must never outlive the settings that it was built with.
rm -f "$image.elf" "$image.hex"
command -v avr-gcc >/dev/null || refuse "avr-gcc is missing. Install gcc-avr and avr-libc"
# A mistyped setting would be ignored, and the default voltage built in its place.
[ -z "$UNKNOWN" ] || refuse "unknown setting $UNKNOWN. board.mk lists the valid ones"

mkdir -p "$BUILD"
for name in $NUMBERS; do define_number "$name"; done >"$header"
define_identity >>"$header"

dac=$(value_of DAC)
straps=$(value_of LTC_MSP)
case $dac in
ltc2668)
    case $straps in
    [01][01][01]) echo "#define LTC_MSP 0b$straps" >>"$header" ;;
    *) refuse "say how the LTC2668s' pins MSP2, MSP1 and MSP0 are strapped: LTC_MSP=111 if all are at AVP, or" \
        "LTC_MSP=000 if all are grounded. The firmware cannot read them, and a wrong guess forward-biases every" \
        "varactor. See docs/first-board.md" ;;
    esac
    driver="mega/ltc2668.c -DDAC_CHANNELS=16" chips="strapped $straps on their own reference" ;;
ad5370) driver="mega/ad537x.c -DDAC_CHANNELS=40" chips="on a reference of $(value_of AD_VREF_MV) mV" ;;
ad5372) driver="mega/ad537x.c -DDAC_CHANNELS=32" chips="on a reference of $(value_of AD_VREF_MV) mV" ;;
74hc595) driver="mega/hc595.c -DSHIFT_REGISTERS" ;;
*) refuse "DAC is '$dac'. DAC must be ltc2668, ad5370, ad5372 or 74hc595" ;;
esac

compile() {
    avr-gcc -mmcu=atmega2560 -DF_CPU=16000000UL -std=gnu11 -Os -Wall -Wextra -Werror -Icore -include "$header" "$@"
}

# The sources check the values against each other. Their first complaint is the cause of any others.
complaint=$(compile -E $driver mega/main.c 2>&1 >/dev/null | sed -n 's/.*error: #error "\(.*\)"$/\1/p' | sed 1q)
if [ -n "$complaint" ]; then
    given=
    for name in $NUMBERS LTC_MSP; do
        case $complaint in
        *"$name"*) [ -z "$(value_of "$name")" ] || given="$given $name=$(value_of "$name")" ;;
        esac
    done
    refuse "$complaint. You have$given"
fi

compile core/board.c core/framing.c mega/main.c mega/spi.c $driver -o "$image.elf"
avr-objcopy -O ihex -j .text -j .data "$image.elf" "$image.hex"
built="$(cd "$BUILD" && pwd)/dmactl-mega.hex:"
if [ "$dac" = 74hc595 ]; then
    echo "$built" $MICROSTRIPS x $ELEMENTS elements of $((1 << $BITS)) states, safe state $SAFE_STATE
    echo "It needs a chain of exactly $((($MICROSTRIPS * $ELEMENTS * $BITS + 7) / 8)) 74HC595s."
    exit
fi
echo "$built" $MICROSTRIPS x $ELEMENTS elements, $BITS bits, $MIN_MV to $MAX_MV mV, safe $SAFE_MV mV
echo "It assumes $dac DACs $chips, then a gain of $(value_of GAIN_MILLI)/1000 and an offset of" $OFFSET_MV mV.
echo "The firmware can sense none of these. Measure an output before you connect the array."
