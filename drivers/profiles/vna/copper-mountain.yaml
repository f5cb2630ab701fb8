# Copper Mountain two-port analysers, served by their PC program.
format: 1
model: Copper Mountain VNA
identity: '^(CMT|Copper Mountain)'
advice: "Its PC program must be running, with the HiSLIP or socket server switched on."
error_queue: "SYST:ERR?"
setup:
  - "*CLS"
  - "CALC1:PAR:COUN 1"
  - "CALC1:PAR1:DEF S21"
  - "CALC1:PAR1:SEL"
  - "SENS1:SWE:TYPE LIN"
  - "SENS1:FREQ:STAR {start}"
  - "SENS1:FREQ:STOP {stop}"
  - "SENS1:SWE:POIN {points}"
  - "SENS1:BWID {if_bandwidth}"
  - "SOUR:POW {power}"
  - "TRIG:SOUR BUS"
  - "INIT1:CONT 1"
  - "FORM:DATA ascii"
read_back:
  start: "SENS1:FREQ:STAR?"
  stop: "SENS1:FREQ:STOP?"
  points: "SENS1:SWE:POIN?"
  power: "SOUR:POW?"
  if_bandwidth: "SENS1:BWID?"
checks:
  - {ask: "OUTP:STAT?", expect: '^(\+?1|ON)', fix: "Its RF output is off: switch it on."}
trigger: ["CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL", "SENS1:SWE:TYPE LIN", "SENS1:AVER:CLE", "TRIG:SEQ:SING"]
data: "CALC1:SEL:DATA:SDAT?"
data_format: text
