# The 96 cells of github.com/remi-blandin/metasurface_control, on its Arduino Leonardo.
# Its source gives no pitch, and the frequency is only its radio's default: correct those three keys.
# The ping is a count of patterns that the firmware refuses. A sketch without MAX_CONFIGS needs ping \x00 and pong \x06.
array:
  backend: serial
  microstrips: 8
  elements: 12
  frequency: 5.2 GHz
  element_spacing: 0.5
  microstrip_spacing: 0.5
  element: switched
  feed: combined
  bias: {bits: 1}
  baud: 1000000
  dtr: true
  text:
    write: "\x01{packed}"
    newline: none
    ack: "\x06"
    refusal: "\x15"
    ping: "\xFF"
    pong: "\x15"
    read_back: false
    bit_order: msb
    order:
      - [1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10]
      - [16, 17, 12, 15, 14, 13, 19, 18, 23, 20, 21, 22]
      - [25, 24, 27, 26, 29, 28, 31, 30, 33, 32, 35, 34]
      - [40, 41, 36, 39, 38, 37, 43, 42, 47, 44, 45, 46]
      - [49, 48, 51, 50, 53, 52, 55, 54, 57, 56, 59, 58]
      - [64, 65, 60, 63, 62, 61, 67, 66, 71, 68, 69, 70]
      - [73, 72, 75, 74, 77, 76, 79, 78, 81, 80, 83, 82]
      - [88, 89, 84, 87, 86, 85, 91, 90, 95, 92, 93, 94]
link: {users: 1, antennas: 1}
twin: {model: coupled}
