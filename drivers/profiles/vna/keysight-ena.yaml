# Keysight ENA: E506x and E507x. The E5080 speaks the PNA's language.
format: 1
model: Keysight ENA
identity: '^(Keysight|Agilent)[^,]*,\s*E50[67]'
error_queue: "SYST:ERR?"
setup:
  - "*CLS"
  - "CALC1:PAR:COUN 1"
  - "CALC1:PAR1:DEF S21"
  - "SENS1:SWE:TYPE LIN"
  - "SENS1:FREQ:STAR {start}"
  - "SENS1:FREQ:STOP {stop}"
  - "SENS1:SWE:POIN {points}"
  - "SENS1:BAND {if_bandwidth}"
  - "SOUR1:POW {power}"
  - "INIT1:CONT 0"
  - "TRIG:SOUR BUS"
  - ":ABOR"
  - "FORM:DATA REAL"
  - "FORM:BORD SWAP"
read_back:
  start: "SENS1:FREQ:STAR?"
  stop: "SENS1:FREQ:STOP?"
  points: "SENS1:SWE:POIN?"
  power: "SOUR1:POW?"
  if_bandwidth: "SENS1:BAND?"
checks:
  - {ask: "OUTP?", expect: '^(\+?1|ON)', fix: "Its RF output is off: switch it on."}
  - {ask: "SENS1:SWE:TYPE?", expect: '^LIN', fix: "Its sweep is not linear in frequency."}
  - {ask: "CALC1:PAR1:DEF?", expect: 'S21', fix: "Its trace is not S21."}
sweep_time: "SENS1:SWE:TIME?"
trigger: ["FORM:BORD SWAP", "SENS1:AVER:CLE", "INIT1", "TRIG:SING"]
data: "CALC1:DATA:SDAT?"
data_format: float64
