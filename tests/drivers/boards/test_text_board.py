"""The text protocol: literal dialogues, templates, and boards that cannot prove what they hold."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, strategies as st
from serial_benches import HASTY, make_bench, on_port
from serial_wiretap import serving

from dmactl.drivers.boards.text_templates import Style, Template
from dmactl.equipment.array import open_array
from dmactl.errors import DmactlWarning, EquipmentError, InputError, StateUnknownError
from dmactl.settings.backends import find_backend
from dmactl.sims.virtual.text_board import DIALOGUE, TextFirmware

SMALL = make_bench((2, 2))
CODES = np.array([[0, 255], [51, 10]])
RECOVERS_SOON = {"array.timeout": 0.3}


@contextmanager
def text_board(text, answer, changes=None, ending=b"\n"):
    """Yields the bench, and the list of lines that the board hears."""
    heard, pending = [], [b""]

    def respond(data):
        *lines, pending[0] = (pending[0] + data).split(ending)
        heard.extend(line.decode() for line in lines)
        return b"".join(answer(line.decode()) for line in lines)

    with serving(respond) as port:
        yield on_port(SMALL, port, {"array.text": text, **(changes or {})}), heard


@pytest.mark.filterwarnings("ignore:array.text has no commit line")
@pytest.mark.parametrize(
    ("text", "writes", "reads"),
    [
        (
            {"write": "V {microstrip} {element} {volts:.3f}", "commit": "GO", "ack": "ok", "first_index": 1}
            | {"read": "V? {channel}", "reply": "CH{channel}\t{volts} V", "newline": "CRLF"},
            {"V 1 1 0.000": "ok", "V 1 2 20.000": "ok", "V 2 1 4.000": "ok", "V 2 2 0.784": "ok", "GO": "ok"},
            {"V? 1": "CH1\t-0.002 V", "V? 2": "CH2\t+2.0E+01 V", "V? 3": "CH3  4 V", "V? 4": "CH4\t.78 V"},
        ),
        (
            {"write": "!{codes:02X}", "read": "?", "reply": "#{codes:02X}", "separator": "", "newline": "CR"},
            {"!00FF330A": "!00FF330A"},
            {"?": "?\r\ndebug: reading\r\n#00ff330a"},
        ),
        (
            {"write": '{{"row": {microstrip}, "dac": [{codes}]}}', "ack": "{{}}", "read": "row{microstrip:02d}"},
            {'{"row": 0, "dac": [0,255]}': "{}", '{"row": 1, "dac": [51,10]}': "{}"},
            {"row00": "0, 255", "row01": " 051 ,10 "},
        ),
    ],
    ids=["volts by element", "packed hex with an echo", "JSON by microstrip"],
)
def test_dialogues(text, writes, reads):
    ending = {"CR": b"\r", "CRLF": b"\r\n"}.get(text.get("newline"), b"\n")
    with text_board(text, lambda line: f"{(writes | reads)[line]}\r\n".encode(), ending=ending) as (bench, heard):
        with open_array(bench) as array:
            array.apply(CODES)
            assert np.array_equal(array.read(), CODES)
        assert heard == [*reads, *writes, *reads, *reads]
        shown = find_backend("array", "serial").preview(bench, CODES)
        assert len(shown) == 2
        assert b"".join(shown).split(ending)[:-1] == [line.encode() for line in writes if line != "GO"]


@pytest.mark.parametrize(("ack", "word"), [("OK", "acknowledged"), (None, "sent")])
@pytest.mark.slow
def test_a_board_without_read_back_is_never_reported_as_verified(ack, word, cli, tmp_path):
    text = {"write": "{codes}", "ack": ack}
    with text_board(text, lambda line: b"OK\n", {"array.timeout": 0.3}) as (bench, heard):
        with open_array(bench) as array:
            with pytest.warns(DmactlWarning, match=f"{word} but is not verified"):
                array.apply(CODES)
            with pytest.raises(StateUnknownError, match="cannot be verified"):
                array.read()
        (tmp_path / "bench.yaml").write_text(bench.model_dump_json(include={"array"}), encoding="utf-8")
        np.savez(tmp_path / "design.npz", codes=CODES)
        assert "cannot be verified" in cli("push", "design.npz", status=1).stderr
    assert set(heard) == {"0,255,51,10"}


class Tampered:
    """The virtual text firmware. Each of `tricks` replaces the answer to the line that it names, once."""

    def __init__(self):
        self.latched, self.tricks = [], {}
        self.boot()

    def boot(self):
        self._firmware = TextFirmware(SMALL.array, self.latched.append)
        return self._firmware.boot_text

    def board(self, line):
        return self._firmware.receive(line.encode() + b"\n")

    def __call__(self, line):
        return self.tricks.pop(line, lambda: self.board(line))()


@pytest.fixture
def firmware():
    return Tampered()


@pytest.fixture
def array(firmware):
    firmware.tricks["ID?"] = firmware.boot  # it resets on opening
    with text_board(DIALOGUE, firmware, RECOVERS_SOON) as (bench, _), open_array(bench) as array:
        yield array


def test_boot_text_is_not_taken_for_the_identity(array):
    assert array.describe().identity == "dmactl virtual text board"


@pytest.mark.slow
def test_a_reboot_between_lines_starts_the_frame_again_before_any_commit(firmware, array):
    firmware.tricks["SET 1 51,10"] = firmware.boot
    array.apply(CODES)
    assert np.array_equal(firmware.latched[-1], CODES)
    assert {frame.tobytes() for frame in firmware.latched} == {CODES.tobytes(), (0 * CODES).tobytes()}


def test_a_damaged_line_that_is_acknowledged_is_caught_by_the_read_back(firmware, array):
    firmware.tricks["SET 1 51,10"] = lambda: firmware.board("SET 1 51,100")
    array.apply(CODES)
    assert np.array_equal(firmware.latched[-1], CODES)


@pytest.mark.parametrize("reply", [b"STRIP 1 5,10\n", b"STRIP 0 0,255\n", b"STRIP 1 511,10\n", b""])
@pytest.mark.slow
def test_a_damaged_late_or_lost_reading_is_not_returned(firmware, array, reply):
    array.apply(CODES)
    firmware.tricks["GET 1"] = lambda: reply
    assert np.array_equal(array.read(), CODES)


@pytest.mark.parametrize(
    ("answers", "complaint"),
    [({"SET": b"ERR 3\n"}, "with 'ERR 3', not 'OK'"), ({"SET": b"OK\n"}, "element 1 reads back code 0, not 255")],
)
@pytest.mark.slow
def test_a_board_that_does_not_obey_leaves_the_state_unknown(firmware, answers, complaint):
    def answer(line):
        return answers.get(line[:3]) or firmware(line)

    with (
        text_board(DIALOGUE, answer, RECOVERS_SOON | {"array.boot_time": 0}) as (bench, _),
        open_array(bench) as array,
        pytest.raises(StateUnknownError, match=complaint),
    ):
        array.apply(CODES)


@pytest.mark.slow
def test_a_board_of_another_size_is_refused_before_anything_is_set(firmware):
    other = RECOVERS_SOON | {"array.boot_time": 0, "array.elements": 3}
    with text_board(DIALOGUE, firmware, other) as (bench, heard), pytest.raises(EquipmentError, match="with 3 values"):
        open_array(bench)
    assert set(heard) == {"ID?", "GET 0"}


def test_a_board_found_beyond_the_benchs_range_can_still_be_parked(firmware):
    firmware("SET 0 200,0")
    firmware("LATCH")
    with text_board(DIALOGUE, firmware, {"array.bias.bits": 4}) as (bench, _), open_array(bench) as array:
        with pytest.raises(EquipmentError, match="code 200"):
            array.read()
        array.safe()
    assert not firmware.latched[-1].any()


def test_a_silent_board_says_what_to_check():
    complaint = r"did not answer 'ID\?'.*newline"
    with text_board(DIALOGUE, lambda line: b"", HASTY) as (bench, _), pytest.raises(EquipmentError, match=complaint):
        open_array(bench)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ({"write": "{codes.__class__}"}, "no field"),
        ({"write": "{codes[0]}"}, "no field"),
        ({"write": "{codes!r}"}, "no field"),
        ({"write": "{strip} {codes}"}, "Did you mean 'microstrip'"),
        ({"write": "{codes:{channel}}"}, "no partner"),
        ({"write": "{codes:999999999d}"}, "not allowed"),
        ({"write": "{codes:c}"}, "not allowed"),
        ({"write": "{codes}\nRESET"}, "one line"),
        ({"write": "SET {microstrip}"}, "must hold one"),
        ({"write": "SET {element} {code}"}, "may name"),
        ({"write": "SET {microstrip} {code}"}, "otherwise"),
        ({"write": "{volts:.1f}"}, "too coarsely"),
        ({"write": "{codes}", "separator": ""}, "one width"),
        ({"write": "{codes:02d}", "separator": ""}, "one width"),
        ({"write": "{codes}", "separator": "-"}, "separator"),
        ({"write": "{codes}", "commit": "GO {channel}"}, "takes no"),
        ({"write": "{codes}", "read": "?", "reply": "{channel} {code}"}, "does not ask for"),
    ],
)
def test_templates_that_could_do_harm_are_refused(text, complaint):
    with pytest.raises(ValueError, match=complaint):
        on_port(SMALL, "COM3", {"array.text": text})


def test_rounding_may_not_carry_volts_past_the_range():
    with pytest.raises(ValueError, match="too coarsely"):
        on_port(make_bench(bits=2, volts=(0, 4.96)), "COM3", {"array.text": {"write": "{volts:.1f}"}})


@given(st.text("{}:!.[]0123dXf codes volts channel", max_size=20))
def test_any_template_is_refused_or_gives_one_plain_line(text):
    try:
        template = Template.parse(text)
    except InputError:
        return
    assert template.write({"channel": 3}, [1, 2], Style(",")).isprintable()


@given(
    st.lists(st.integers(0, 65535), min_size=1, max_size=9),
    st.sampled_from([("d", ","), ("x", " "), ("05d", ""), ("04X", ""), ("X", "; "), ("d", "\t"), ("d", "|")]),
)
def test_what_a_template_writes_it_reads_and_only_with_the_right_count(codes, style):
    spec, separator = style[0], Style(style[1])
    template, place = Template.parse(f"({{microstrip}}) {{codes:{spec}}}*"), {"microstrip": 2}
    line = template.write(place, codes, separator)
    assert template.read(line, place, len(codes), separator) == codes
    assert template.read(line, place, len(codes) + 1, separator) is None
    assert template.read(line, {"microstrip": 3}, len(codes), separator) is None
