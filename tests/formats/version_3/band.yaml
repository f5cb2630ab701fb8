array: {microstrips: 2, elements: 4, bias: {bits: 4, settle: 0 ms}}
link: {users: 2, antennas: 1, bandwidth: 100 MHz, subbands: 16}
sounder: {captures: 60}
vna: {points: 7, span: 200 MHz}
twin: {model: coupled, still_share: 100 %, drift: 0}
