# Mini-Circuits RC-nSPDT boxes, on TCP port 23. Their switches are named A to H.
format: 1
model: Mini-Circuits RC-SPDT switch box
identify: "MN?"
identity: 'MN=RC-[1-8]SPDT'
advice: "Its address has the form TCPIP::HOST::23::SOCKET."
switches: {"[A-H]": 2}
select: "SET{switch}={port_from_0}"
acknowledges: true
read: "SWPORT?"
read_bits: [A, B, C, D, E, F, G, H]
