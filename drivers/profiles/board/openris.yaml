# OpenRIS (github.com/jimrains/OpenRIS): one tile of a reflecting surface, behind its socket-server-tiles.py.
# Put the Raspberry Pi's address in place of HOST. The 01 in `write` is the tile's number.
# Each cell has a digit for each polarisation. As in its sendset.m, one is switched and the other stays 0: to switch
# the other, take 1 from each place in `order`. The pitch is 30 mm: with another frequency, scale both spacings.
array:
  backend: serial
  port: tcp://HOST:13591
  microstrips: 16
  elements: 16
  frequency: 3.58 GHz
  element_spacing: 0.3582
  microstrip_spacing: 0.3582
  element: switched
  feed: combined
  bias: {bits: 1}
  timeout: 1 s
  text:
    write: "01{codes}"
    separator: " "
    row_separator: ";"
    newline: none
    ack: "a"
    refusal: "b"
    read_back: false
    places: 512
    order:
      - [31, 63, 95, 127, 159, 191, 223, 255, 287, 319, 351, 383, 415, 447, 479, 511]
      - [29, 61, 93, 125, 157, 189, 221, 253, 285, 317, 349, 381, 413, 445, 477, 509]
      - [27, 59, 91, 123, 155, 187, 219, 251, 283, 315, 347, 379, 411, 443, 475, 507]
      - [25, 57, 89, 121, 153, 185, 217, 249, 281, 313, 345, 377, 409, 441, 473, 505]
      - [23, 55, 87, 119, 151, 183, 215, 247, 279, 311, 343, 375, 407, 439, 471, 503]
      - [21, 53, 85, 117, 149, 181, 213, 245, 277, 309, 341, 373, 405, 437, 469, 501]
      - [19, 51, 83, 115, 147, 179, 211, 243, 275, 307, 339, 371, 403, 435, 467, 499]
      - [17, 49, 81, 113, 145, 177, 209, 241, 273, 305, 337, 369, 401, 433, 465, 497]
      - [15, 47, 79, 111, 143, 175, 207, 239, 271, 303, 335, 367, 399, 431, 463, 495]
      - [13, 45, 77, 109, 141, 173, 205, 237, 269, 301, 333, 365, 397, 429, 461, 493]
      - [11, 43, 75, 107, 139, 171, 203, 235, 267, 299, 331, 363, 395, 427, 459, 491]
      - [9, 41, 73, 105, 137, 169, 201, 233, 265, 297, 329, 361, 393, 425, 457, 489]
      - [7, 39, 71, 103, 135, 167, 199, 231, 263, 295, 327, 359, 391, 423, 455, 487]
      - [5, 37, 69, 101, 133, 165, 197, 229, 261, 293, 325, 357, 389, 421, 453, 485]
      - [3, 35, 67, 99, 131, 163, 195, 227, 259, 291, 323, 355, 387, 419, 451, 483]
      - [1, 33, 65, 97, 129, 161, 193, 225, 257, 289, 321, 353, 385, 417, 449, 481]
link: {users: 1, antennas: 1}
twin: {model: coupled, lit_by: horn}
