# Keysight E36312A. Set its current limits and switch its outputs on by hand: dmactl does neither.
format: 1
model: Keysight E36312A
identity: 'E36312A'
error_queue: "SYST:ERR?"
outputs:
  - {channels: 1, min: 0 V, max: 6 V}
  - {channels: 2-3, min: 0 V, max: 25 V}
resolution: 1 mV
set: "VOLT {volts}, (@{channel})"
read: "VOLT? (@{channel})"
is_on: "OUTP? (@{channel})"
measure: "MEAS:VOLT? (@{channel})"
measure_tolerance: 0.1 V
