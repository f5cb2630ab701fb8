# Mini-Circuits modular systems (ZTM, RCM), on TCP port 23. A switch is named by its type and its module: SP4T:2.
format: 1
model: Mini-Circuits modular switch box
identify: ":CONFIG:APP?"
identity: '=[0-9]+(;[0-9]+)*'
advice: "Its address has the form TCPIP::HOST::23::SOCKET."
switches: {"SPDT:[0-9]+[AB]?": 2, "SP4T:[0-9]+": 4, "SP6T:[0-9]+": 6, "SP8T:[0-9]+": 8}
select: ":{switch}:STATE:{port}"
acknowledges: true
read: ":{switch}:STATE?"
