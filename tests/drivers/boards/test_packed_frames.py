"""Frames as bytes: packing, checksums and the elements' order, with no port."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from serial_benches import make_bench, on_port

from dmactl.drivers.boards.checksums import CHECKSUMS
from dmactl.drivers.boards.text_templates import Style, Template
from dmactl.errors import InputError
from dmactl.model import pack_codes, unpack_codes

CODES = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 0, 1]])


def sent(text, codes=CODES, bits=1):
    bench = on_port(make_bench(codes.shape, bits), "COM3", {"array.text": {"newline": "none"} | text})
    return b"".join(bench.array_backend.preview(bench, codes))


@given(st.integers(1, 16), st.lists(st.integers(0, 65535), min_size=1, max_size=20))
def test_packing_is_one_long_number_from_either_end(bits, values):
    codes, size = np.array(values) % (1 << bits), -(-len(values) * bits // 8)
    high_first = int("".join(f"{code:0{bits}b}" for code in codes).ljust(8 * size, "0"), 2).to_bytes(size, "big")
    low_first = sum(int(code) << bits * place for place, code in enumerate(codes)).to_bytes(size, "little")
    for order, data in (("msb", high_first), ("lsb", low_first)):
        assert pack_codes(codes, bits, order) == data
        assert np.array_equal(unpack_codes(data, len(codes), bits, order), codes)


def test_each_checksum_gives_its_catalogues_check_value():
    assert {name: checksum.of(b"123456789") for name, checksum in CHECKSUMS.items()} == {
        **{"xor8": 0x31, "sum8": 0xDD, "negsum8": 0x23, "sum16": 0x01DD, "crc8": 0xF4, "crc8_maxim": 0xA1},
        **{"crc16_arc": 0xBB3D, "crc16_modbus": 0x4B37, "crc16_kermit": 0x2189, "crc16_xmodem": 0x31C3},
        **{"crc16_ccitt_false": 0x29B1, "crc32": 0xCBF43926},
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ({"write": "\xa5\x5a{packed}{xor8}"}, b"\xa5\x5a\xc1\x40\x7e"),
        ({"write": r"\xA5\x7B{check_from}{packed}{sum8}", "bit_order": "lsb"}, b"\xa5\x7b\x83\x02\x85"),
        ({"write": "P {packed:x}", "row_separator": "/", "newline": "CRLF"}, b"P c0/28\r\n"),
        ({"write": "{codes}", "separator": "", "row_separator": ";"}, b"11000;00101"),
        ({"write": "{microstrip:byte}{packed}", "first_index": 1}, b"\x01\xc0\x02\x28"),
        ({"write": "{codes:byte}", "order": [[0, 1, 2, 3, 4], [9, 8, 7, 6, 5]]}, bytes([1, 1, 0, 0, 0, 1, 0, 1, 0, 0])),
        ({"write": "{packed}", "places": 16, "order": [[0, 1, 2, 3, 4], [8, 9, 10, 11, 12]]}, b"\xc0\x28"),
        ({"write": "{packed:X}{check_from}123456789{crc16_modbus}"}, b"C140123456789\x37\x4b"),
        ({"write": "{packed:X}{check_from}123456789{crc16_modbus:big}"}, b"C140123456789\x4b\x37"),
        ({"write": "{packed:X}{check_from}123456789{crc16_modbus:X}"}, b"C1401234567894B37"),
    ],
)
def test_what_is_sent(text, expected):
    assert sent(text) == expected


@given(
    st.lists(st.integers(0, 7), min_size=6, max_size=6),
    st.sampled_from(["\x02{packed}{crc8}", "#{check_from}{packed:X}*{xor8:X}", "\x02{codes:byte}{crc32}"]),
    st.sampled_from([None, ";"]),
    st.sampled_from(["msb", "lsb"]),
)
def test_a_reply_is_read_unless_its_checksum_fails(codes, text, row_separator, bit_order):
    template, style = Template.parse(text), Style("", row_separator, 3, 3, bit_order)
    reply = template.write({}, codes, style)
    assert template.read(reply, {}, 6, style) == codes
    assert template.read(reply[0] + chr(ord(reply[1]) ^ 1) + reply[2:], {}, 6, style) is None


@pytest.mark.parametrize(
    "content", ["4,3,2,1,0\n5,6,7,8,9\n", "\ufeff4;3;2;1;0\r\n5;6;7;8;9", "# my board\n4.0 3 2 1 0 5 6 7 8 9\n"]
)
def test_an_order_file_as_people_save_it(content, tmp_path):
    (tmp_path / "order.csv").write_text(content, encoding="utf-8")
    assert sent({"write": "{packed:X}", "order": str(tmp_path / "order.csv")}) == b"1940"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("1,2,3,4,5\n6,7,8,9,10", "take 1 from each"),
        ("0,1,2,3,4\n5,6,7,8,8", "place 8 is given to microstrip 1, element 3 and to microstrip 1, element 4"),
        ("0,1,2,3,4\n5,6,7,8,90", "element 4 has place 90"),
        ("0,1,2,3,4\n5,6,7,8,8.5", "not a whole number"),
        ("0,1\n2,3\n4,5\n6,7\n8,9", "needs 2 rows of 5"),
    ],
)
def test_an_order_that_would_misplace_an_element_is_refused(content, complaint, tmp_path):
    (tmp_path / "order.csv").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=rf"order\.csv.*{complaint}"):
        sent({"write": "{packed}", "order": str(tmp_path / "order.csv")})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ({"write": "{packed}"}, "newline: none"),
        ({"write": "{packed:X}{crc16}"}, "Say which: crc16_arc"),
        ({"write": "{packed:X}", "read": "?", "read_back": False}, "Remove one"),
        ({"write": "{packed:X}", "ack": "{any}"}, "match anything"),
        ({"write": "{packed:X}", "ping": "?"}, "go together"),
        ({"write": "{packed:X}", "places": 16}, "needs order"),
        ({"write": "{packed:X}€"}, "each one byte"),
        ({"write": "{channel:byte}{code:byte}", "newline": "none", "first_index": 250}, "one byte cannot hold"),
    ],
)
def test_dialogues_that_cannot_work_are_refused(text, complaint):
    with pytest.raises(ValueError, match=complaint):
        on_port(make_bench((2, 5), 1), "COM3", {"array.text": text})
