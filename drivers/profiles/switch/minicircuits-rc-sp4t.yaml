# Mini-Circuits RC-1SP4T and RC-2SP4T boxes with firmware C8 or later, on TCP port 23. Their switches are named A and B.
format: 1
model: Mini-Circuits RC-SP4T switch box
identify: "MN?"
identity: 'MN=RC-[12]SP4T'
advice: "Its address has the form TCPIP::HOST::23::SOCKET."
switches: {"[AB]": 4}
select: "SP4T{switch}:STATE:{port}"
acknowledges: true
read: "SP4T{switch}:STATE?"
