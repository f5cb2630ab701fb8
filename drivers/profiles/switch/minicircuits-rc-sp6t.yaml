# Mini-Circuits RC-1SP6T and RC-2SP6T boxes, on TCP port 23. Their switches are named A and B.
format: 1
model: Mini-Circuits RC-SP6T switch box
identify: "MN?"
identity: 'MN=RC-[12]SP6T'
advice: "Its address has the form TCPIP::HOST::23::SOCKET."
switches: {"[AB]": 6}
select: "SP6T{switch}:STATE:{port}"
acknowledges: true
read: "SP6T{switch}:STATE?"
