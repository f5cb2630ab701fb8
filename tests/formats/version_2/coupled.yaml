# The files here are frozen: every later release must open them. Never write them again.
array: {microstrips: 2, elements: 2, bias: {bits: 3}}
calibration: coupled.npz
sounder: {captures: 4, pilot_symbols: 32}
link: {users: 1, antennas: 1}
vna: {points: 5}
twin: {model: coupled}
