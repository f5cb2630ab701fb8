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
read_back: {start: "SENS1:FREQ:STAR?", stop: "SENS1:FREQ:STOP?", points: "SENS1:SWE:POIN?", power: "SOUR1:POW?"}
sweep_time: "SENS1:SWE:TIME?"
trigger: ["SENS1:AVER:CLE", "INIT1", "TRIG:SING"]
data: "CALC1:DATA:SDAT?"
data_format: float64
