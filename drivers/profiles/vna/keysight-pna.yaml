# Keysight PNA, PNA-L and PNA-X, and the analysers that share their firmware.
format: 1
model: Keysight PNA
identity: '^(Keysight|Agilent)[^,]*,\s*(N52|E836|E508|P50|P93|M937|M980)'
error_queue: "SYST:ERR?"
setup:
  - "*CLS"
  - ask: "CALC1:PAR:CAT:EXT?"
    expect: '\bdmactl,S21\b'
    otherwise:
      - "CALC1:PAR:EXT 'dmactl',S21"
      - "DISP:WIND:TRAC{trace}:FEED 'dmactl'"
  - "CALC1:PAR:SEL 'dmactl'"
  - "SENS1:SWE:TYPE LIN"
  - "SENS1:FREQ:STAR {start}"
  - "SENS1:FREQ:STOP {stop}"
  - "SENS1:SWE:POIN {points}"
  - "SENS1:BWID {if_bandwidth}"
  - "SOUR:POW {power}"
  - "TRIG:SOUR IMM"
  - "SENS1:SWE:MODE HOLD"
  - "FORM REAL,64"
  - "FORM:BORD SWAP"
traces_in_use: "DISP:WIND:CAT?"
read_back:
  start: "SENS1:FREQ:STAR?"
  stop: "SENS1:FREQ:STOP?"
  points: "SENS1:SWE:POIN?"
  power: "SOUR:POW?"
  if_bandwidth: "SENS1:BWID?"
checks:
  - {ask: "OUTP?", expect: '^(\+?1|ON)', fix: "Its RF output is off: switch it on."}
  - {ask: "SENS1:SWE:TYPE?", expect: '^LIN', fix: "Its sweep is not linear in frequency."}
  - {ask: "CALC1:PAR:CAT:EXT?", expect: '\bdmactl,S21\b', fix: "Its trace is not S21."}
sweep_time: "SENS1:SWE:TIME?"
# The data query reads whichever measurement is selected, and a touch on the screen selects another. Other programs
# set the other byte order.
trigger: ["CALC1:PAR:SEL 'dmactl'", "FORM:BORD SWAP", "SENS1:AVER:CLE", "SENS1:SWE:MODE SING"]
data: "CALC1:DATA? SDATA"
data_format: float64
