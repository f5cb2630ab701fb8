# LibreVNA, served by its GUI program, by default on TCP port 19542.
format: 1
model: LibreVNA
identity: '^LibreVNA'
no_unit: "Not connected"
advice: "LibreVNA-GUI must be running with its SCPI server on, and a second client disconnects the first."
event_status: "*ESR?"
setup:
  - {ask: "*ESR?", expect: '^[0-9]+$', fix: "Update LibreVNA-GUI."} # reading it clears earlier errors
  - {ask: ":DEV:CONN?", expect: '^(?!Not connected)', otherwise: [":DEV:CONN"]}
  - {ask: ":DEV:CONN?", expect: '^(?!Not connected)', fix: "The GUI finds no analyser: check its USB cable."}
  - ":DEV:MODE VNA"
  - ":VNA:SWEEP FREQUENCY"
  - {ask: ":VNA:TRAC:LIST?", expect: '(^|,)S21(,|$)', otherwise: [":VNA:TRAC:NEW S21"]}
  - ":VNA:TRAC:PARAM S21 S21"
  - ":VNA:FREQ:START {start}"
  - ":VNA:FREQ:STOP {stop}"
  - ":VNA:ACQ:POINTS {points}"
  - ":VNA:ACQ:IFBW {if_bandwidth}"
  - ":VNA:ACQ:AVG 1"
  - ":VNA:STIM:LVL {power}"
read_back:
  start: ":VNA:FREQ:START?"
  stop: ":VNA:FREQ:STOP?"
  points: ":VNA:ACQ:POINTS?"
  power: ":VNA:STIM:LVL?"
  if_bandwidth: ":VNA:ACQ:IFBW?"
checks:
  - {ask: ":VNA:SWEEP?", expect: '^FREQ', fix: "It sweeps power, not frequency."}
# GUI 1.6.2 to 1.6.5 ignores SINGLE while it runs, and runs on after a single sweep until the next point arrives.
trigger: [":VNA:ACQ:STOP", ":VNA:TRAC:PARAM S21 S21", ":VNA:ACQ:SINGLE TRUE"]
finished: ":VNA:ACQ:FIN?"
after_sweep:
  - {ask: ":DEV:STA:ADCOVER?", expect: "FALSE", fix: "Its receiver is overloaded: lower vna.power."}
  - {ask: ":DEV:STA:UNLO?", expect: "FALSE", fix: "Its synthesiser is unlocked: check its reference input."}
data: ":VNA:TRAC:DATA? S21"
data_format: text-with-frequency
