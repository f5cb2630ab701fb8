# Rohde & Schwarz ZNB and ZVA, and their relatives.
format: 1
model: Rohde & Schwarz VNA
identity: '^Rohde[^,]*,\s*Z[NV]'
error_queue: "SYST:ERR?"
setup:
  - "*CLS"
  - "CALC1:PAR:SDEF 'dmactl','S21'"
  - "CALC1:PAR:SEL 'dmactl'"
  - "SENS1:SWE:TYPE LIN"
  - "SENS1:FREQ:STAR {start}"
  - "SENS1:FREQ:STOP {stop}"
  - "SENS1:SWE:POIN {points}"
  - "SENS1:BAND {if_bandwidth}"
  - "SOUR1:POW {power}"
  - "INIT1:CONT 0"
  - "TRIG1:SEQ:SOUR IMM"
  - "FORM:BORD SWAP"
  - "FORM REAL,64"
read_back:
  start: "SENS1:FREQ:STAR?"
  stop: "SENS1:FREQ:STOP?"
  points: "SENS1:SWE:POIN?"
  power: "SOUR1:POW?"
  if_bandwidth: "SENS1:BAND?"
checks:
  - {ask: "OUTP1?", expect: '^(\+?1|ON)', fix: "Its RF output is off: switch it on."}
  - {ask: "SENS1:SWE:TYPE?", expect: '^LIN', fix: "Its sweep is not linear in frequency."}
  - {ask: "CALC1:PAR:MEAS? 'dmactl'", expect: 'S21', fix: "Its trace is not S21."}
sweep_time: "SENS1:SWE:TIME?"
# The data query reads whichever trace is selected, and a touch on the screen selects another.
trigger: ["CALC1:PAR:SEL 'dmactl'", "FORM:BORD SWAP", "SENS1:AVER:CLE", "INIT1:IMM"]
data: "CALC1:DATA? SDATA"
data_format: float64
