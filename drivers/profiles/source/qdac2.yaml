# QDevil QDAC-II, at TCPIP::HOST::5025::SOCKET or on its USB serial port.
format: 1
model: QDevil QDAC-II
identity: 'QDAC-II'
oldest_firmware: "0.17.5"
baud: 921600
error_queue: "syst:err?"
outputs:
  - {channels: 1-24, min: -10 V, max: 10 V}
resolution: 0.05 mV
before_set: ["sour{channel}:volt:mode fix"] # a channel may have been left sweeping
set: "sour{channel}:volt {volts}"
read: "sour{channel}:volt?"
range:
  query: "sour{channel}:rang?"
  names: [low, high]
  min: "sour{channel}:rang:{range}:min?"
  max: "sour{channel}:rang:{range}:max?"
