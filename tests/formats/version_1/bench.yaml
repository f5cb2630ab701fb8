# The files here are frozen: every later release must open them. Never write them again.
array: {microstrips: 1, elements: 2, bias: {bits: 2, max: 6 V}}
calibration: calibration.npz
sounder: {captures: 3, pilot_symbols: 32}
link: {users: 1, antennas: 1}
