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
read_back: {start: "SENS1:FREQ:STAR?", stop: "SENS1:FREQ:STOP?", points: "SENS1:SWE:POIN?", power: "SOUR1:POW?"}
sweep_time: "SENS1:SWE:TIME?"
# The data query reads whichever trace is selected, and a touch on the screen selects another.
trigger: ["CALC1:PAR:SEL 'dmactl'", "SENS1:AVER:CLE", "INIT1:IMM"]
data: "CALC1:DATA? SDATA"
data_format: float64
