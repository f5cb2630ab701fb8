"""Each VNA profile against a literal dialogue, written from the instrument's documentation and public drivers."""

import struct

import numpy as np
import pytest
from instruments_bench import dialogue, vna_bench

from dmactl.drivers.analysers.vna import open_vna
from dmactl.errors import EquipmentError

# The first number's bytes are all line feeds but the top two, so a reader that stops at one is caught.
AWKWARD = struct.unpack("<d", b"\n\n\n\n\n\n\xd0\x3f")[0]
PAYLOAD = struct.pack("<6d", AWKWARD, -0.5, 0.125, 0.0, -1.0, 2.0)
S21 = [AWKWARD - 0.5j, 0.125, -1 + 2j]
NO_ERROR = ("SYST:ERR?", '+0,"No error"')
SWEEP = ["SENS1:SWE:TYPE LIN", "SENS1:FREQ:STAR 3400000000", "SENS1:FREQ:STOP 3600000000", "SENS1:SWE:POIN 3"]
READ_BACK = [
    ("SENS1:FREQ:STAR?", "+3.40000000000E+009"),
    ("SENS1:FREQ:STOP?", "+3.60000000000E+009"),
    ("SENS1:SWE:POIN?", "+3"),
]
LINEAR = ("SENS1:SWE:TYPE?", "LIN")
PNA_STATE = [*READ_BACK, ("SOUR:POW?", "-1.00000000000E+001"), ("SENS1:BWID?", "+1.00000000000E+003")]
PNA_STATE += [("OUTP?", "1"), LINEAR, ("CALC1:PAR:CAT:EXT?", '"CH1_S11_1,S11,dmactl,S21"')]
ENA_STATE = [*READ_BACK, ("SOUR1:POW?", "-1.00000000000E+001"), ("SENS1:BAND?", "+1.00000000000E+003")]
ENA_STATE += [("OUTP?", "1"), LINEAR, ("CALC1:PAR1:DEF?", "S21")]
COPPER_MOUNTAIN_STATE = [*READ_BACK, ("SOUR:POW?", "-10"), ("SENS1:BWID?", "1000"), ("OUTP:STAT?", "1")]
ROHDE_SCHWARZ_STATE = [*READ_BACK, ("SOUR1:POW?", "-10"), ("SENS1:BAND?", "1000")]
ROHDE_SCHWARZ_STATE += [("OUTP1?", "1"), LINEAR, ("CALC1:PAR:MEAS? 'dmactl'", "'S21'")]
LIBREVNA_STATE = [(":VNA:FREQ:START?", "3400000000"), (":VNA:FREQ:STOP?", "3600000000"), (":VNA:ACQ:POINTS?", "3")]
LIBREVNA_STATE += [(":VNA:STIM:LVL?", "-10"), (":VNA:ACQ:IFBW?", "1000"), (":VNA:SWEEP?", "FREQUENCY")]


def pna(*define):
    return [
        ("*IDN?", "Keysight Technologies,N5245B,MY12345678,A.12.85.00"),
        "*CLS",
        *define,
        "CALC1:PAR:SEL 'dmactl'",
        *SWEEP,
        *["SENS1:BWID 1000", "SOUR:POW -10", "TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", "FORM REAL,64", "FORM:BORD SWAP"],
        *[NO_ERROR, *PNA_STATE, ("SENS1:SWE:TIME?", "+3.1E-003")],
        *["CALC1:PAR:SEL 'dmactl'", "FORM:BORD SWAP", "SENS1:AVER:CLE", "SENS1:SWE:MODE SING"],
        *[("*OPC?", "+1"), NO_ERROR, ("CALC1:DATA? SDATA", b"#248" + PAYLOAD), *PNA_STATE],
    ]


FRESH_PNA = pna(
    ("CALC1:PAR:CAT:EXT?", '"CH1_S11_1,S11,mine,S21,other,S22"'),
    ("DISP:WIND:CAT?", '"1,2,4"'),
    "CALC1:PAR:EXT 'dmactl',S21",
    "DISP:WIND:TRAC3:FEED 'dmactl'",
)
USED_PNA = pna(("CALC1:PAR:CAT:EXT?", '"CH1_S11_1,S11,dmactl,S21"'))
ENA = [
    ("*IDN?", "Agilent Technologies,E5071C,MY46100000,B.13.10"),
    *["*CLS", "CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", *SWEEP, "SENS1:BAND 1000", "SOUR1:POW -10"],
    *["INIT1:CONT 0", "TRIG:SOUR BUS", ":ABOR", "FORM:DATA REAL", "FORM:BORD SWAP"],
    *[NO_ERROR, *ENA_STATE, ("SENS1:SWE:TIME?", "+3.1E-003")],
    *["FORM:BORD SWAP", "SENS1:AVER:CLE", "INIT1", "TRIG:SING", ("*OPC?", "+1"), NO_ERROR],
    ("CALC1:DATA:SDAT?", b"#6000048" + PAYLOAD),
    *ENA_STATE,
]
COPPER_MOUNTAIN = [
    ("*IDN?", "CMT, M5180, 00000001, 21.3.1/2"),
    *["*CLS", "CALC1:PAR:COUN 1", "CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL", *SWEEP, "SENS1:BWID 1000", "SOUR:POW -10"],
    *["TRIG:SOUR BUS", "INIT1:CONT 1", "FORM:DATA ascii"],
    *[("SYST:ERR?", "0, No error"), *COPPER_MOUNTAIN_STATE],
    *["CALC1:PAR1:DEF S21", "CALC1:PAR1:SEL", "SENS1:SWE:TYPE LIN"],
    *["SENS1:AVER:CLE", "TRIG:SEQ:SING", ("*OPC?", "1"), ("SYST:ERR?", "0, No error")],
    ("CALC1:SEL:DATA:SDAT?", "+2.50613E-01,-5.0E-01,+1.25E-01,+0.0E+00,-1.0E+00,+2.0E+00"),
    *COPPER_MOUNTAIN_STATE,
]
ROHDE_SCHWARZ = [
    ("*IDN?", "Rohde-Schwarz,ZNB20-2Port,1311601062101234,3.12"),
    *["*CLS", "CALC1:PAR:SDEF 'dmactl','S21'", "CALC1:PAR:SEL 'dmactl'", *SWEEP, "SENS1:BAND 1000", "SOUR1:POW -10"],
    *["INIT1:CONT 0", "TRIG1:SEQ:SOUR IMM", "FORM:BORD SWAP", "FORM REAL,64"],
    *[NO_ERROR, *ROHDE_SCHWARZ_STATE, ("SENS1:SWE:TIME?", "0.0031")],
    *["CALC1:PAR:SEL 'dmactl'", "FORM:BORD SWAP", "SENS1:AVER:CLE", "INIT1:IMM", ("*OPC?", "1"), NO_ERROR],
    ("CALC1:DATA? SDATA", b"#248" + PAYLOAD),
    *ROHDE_SCHWARZ_STATE,
]
LIBREVNA = [
    ("*IDN?", "LibreVNA,LibreVNA-GUI,Not connected,1.6.2"),
    *[("*ESR?", "32"), (":DEV:CONN?", "Not connected"), ":DEV:CONN", (":DEV:CONN?", "206039903350")],
    *[":DEV:MODE VNA", ":VNA:SWEEP FREQUENCY"],
    *[(":VNA:TRAC:LIST?", "S11,S21_old"), ":VNA:TRAC:NEW S21", ":VNA:TRAC:PARAM S21 S21"],
    *[":VNA:FREQ:START 3400000000", ":VNA:FREQ:STOP 3600000000", ":VNA:ACQ:POINTS 3", ":VNA:ACQ:IFBW 1000"],
    *[":VNA:ACQ:AVG 1", ":VNA:STIM:LVL -10", ("*ESR?", "0")],
    *[("*IDN?", "LibreVNA,LibreVNA-GUI,206039903350,1.6.2"), *LIBREVNA_STATE],
    *[":VNA:ACQ:STOP", ":VNA:TRAC:PARAM S21 S21"],
    *[":VNA:ACQ:SINGLE TRUE", (":VNA:ACQ:FIN?", "FALSE"), (":VNA:ACQ:FIN?", "FALSE"), (":VNA:ACQ:FIN?", "TRUE")],
    *[(":DEV:STA:ADCOVER?", "FALSE"), (":DEV:STA:UNLO?", "FALSE"), ("*ESR?", "0")],
    (":VNA:TRAC:DATA? S21", "[3.4e+09,0.250613,-0.5],[3.5e+09,0.125,0],[3.6e+09,-1,2]"),
    *LIBREVNA_STATE,
]


@pytest.mark.parametrize(
    ("profile", "script"),
    [
        ("keysight-pna", FRESH_PNA),
        ("keysight-pna", USED_PNA),
        ("keysight-ena", ENA),
        ("copper-mountain", COPPER_MOUNTAIN),
        ("rohde-schwarz", ROHDE_SCHWARZ),
        ("librevna", LIBREVNA),
    ],
)
def test_exact_dialogue(profile, script):
    with dialogue(*script) as address, open_vna(vna_bench(address, profile)) as vna:
        np.testing.assert_allclose(vna.sweep(), S21, atol=1e-6)
        assert vna.frequencies_hz.tolist() == [3.4e9, 3.5e9, 3.6e9]
        assert [entry[1] for entry in script if entry[0] == "*IDN?"][-1] in vna.describe().identity
        assert not vna.describe().simulated


def until(script, query, reply, occurrence=-1):
    """The script as far as that query, which now has another reply."""
    place = [index for index, entry in enumerate(script) if entry[0] == query][occurrence]
    return [*script[:place], (query, reply)]


def changed(script, query, reply, occurrence, last):
    """The same, but going on as far as the next query `last`."""
    start = until(script, query, reply, occurrence)
    rest = script[len(start) :]
    return start + rest[: [entry[0] for entry in rest].index(last) + 1]


@pytest.mark.parametrize(
    ("profile", "script", "message"),
    [
        ("keysight-pna", ENA[:1], "is not a Keysight PNA.*E5071C.*profile"),
        ("keysight-ena", [*until(ENA, "SYST:ERR?", '-222,"Data out of range"', 0), NO_ERROR], "-222.*vna section"),
        ("keysight-ena", [*until(ENA, "SYST:ERR?", '-211,"Trigger ignored"'), NO_ERROR], "while sweeping: -211"),
        ("keysight-ena", until(ENA, "SYST:ERR?", "1.5e9"), "answered `SYST:ERR.` with '1.5e9'"),
        (
            "keysight-ena",
            changed(ENA, "SENS1:FREQ:STOP?", "+3.5E+009", 0, "SENS1:BAND?"),
            "set its stop to 3500000000, not 3600000000",
        ),
        ("keysight-ena", until(ENA, "CALC1:DATA:SDAT?", b"#232" + PAYLOAD[:32]) + ENA_STATE, "returned 2 points"),
        ("keysight-ena", until(ENA, "CALC1:DATA:SDAT?", b"#240" + PAYLOAD[:40]), "not pairs of numbers"),
        (
            "copper-mountain",
            changed(COPPER_MOUNTAIN, "SOUR:POW?", "-5", 0, "SENS1:BWID?"),
            "set its power to -5, not -10",
        ),
        (
            "copper-mountain",
            until(COPPER_MOUNTAIN, "CALC1:SEL:DATA:SDAT?", "1,0,9.91E37,0,1,0") + COPPER_MOUNTAIN_STATE,
            "invalid points",
        ),
        (
            "copper-mountain",
            until(COPPER_MOUNTAIN, "CALC1:SEL:DATA:SDAT?", "1,0,nan,0,1,0") + COPPER_MOUNTAIN_STATE,
            "invalid points",
        ),
        ("keysight-pna", until(USED_PNA, "OUTP?", "0", 0), "RF output is off: switch it on.$"),
        ("keysight-ena", until(ENA, "OUTP?", "0", 0), "RF output is off"),
        ("keysight-ena", until(ENA, "CALC1:PAR1:DEF?", "S11"), "not S21. Another program.*dropped"),
        ("copper-mountain", until(COPPER_MOUNTAIN, "OUTP:STAT?", "0", 0), "RF output is off"),
        ("rohde-schwarz", until(ROHDE_SCHWARZ, "OUTP1?", "0", 0), "RF output is off"),
        ("rohde-schwarz", until(ROHDE_SCHWARZ, "SENS1:SWE:TYPE?", "CW"), "not linear in frequency. Another"),
        ("librevna", [("*IDN?", "LibreVNA-GUI"), ("*ESR?", "ERROR")], "Update LibreVNA-GUI"),
        ("librevna", until(LIBREVNA, ":DEV:CONN?", "Not connected"), "check its USB cable"),
        ("librevna", until(LIBREVNA, "*ESR?", "32", 1), "being set up: command error"),
        ("librevna", until(LIBREVNA, ":VNA:ACQ:FIN?", "ERROR"), "answered `:VNA:ACQ:FIN.` with 'ERROR'"),
        ("librevna", until(LIBREVNA, ":DEV:STA:ADCOVER?", "TRUE"), "overloaded: lower vna.power"),
        (
            "librevna",
            until(LIBREVNA, ":VNA:TRAC:DATA? S21", "[3.4e+09,1,0],[3.49857e+09,1,0],[3.6e+09,1,0]") + LIBREVNA_STATE,
            "Choose a linear sweep",
        ),
    ],
)
def test_a_fault_is_named_and_ends_the_dialogue(profile, script, message):
    with (
        dialogue(*script) as address,
        pytest.raises(EquipmentError, match=message),
        open_vna(vna_bench(address, profile)) as vna,
    ):
        vna.sweep()
