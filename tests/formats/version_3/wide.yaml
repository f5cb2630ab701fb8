array: {microstrips: 2, elements: 2, bias: {bits: 2}}
link: {users: 1, antennas: 1, bandwidth: 100 MHz, subbands: 3}
sounder: {captures: 4}
