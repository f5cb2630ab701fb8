# OpenSourceRIS (github.com/mheinri/OpenSourceRIS): a reflecting surface for 5.15 to 5.875 GHz, on USB serial.
# Seen from the front, microstrip k is row k from the top and element l is column l from the left. State 1 is on.
# The pitch is 20 mm along a row and 13 mm between rows: with another frequency, scale both spacings.
array:
  backend: serial
  microstrips: 16
  elements: 16
  frequency: 5.53 GHz
  element_spacing: 0.3689
  microstrip_spacing: 0.2398
  element: switched
  feed: combined
  bias: {bits: 1}
  baud: 115200
  text:
    write: "!0x{packed:X}"
    ack: "#OK"
    read: "?Pattern"
    reply: "#0X{packed:X}"
    identify: "?SerialNo"
link: {users: 1, antennas: 1}
twin: {model: coupled, lit_by: horn}
