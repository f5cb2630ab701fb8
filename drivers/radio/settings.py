"""The bench keys of the `zmq` sounder."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from dmactl.errors import InputError
from dmactl.settings import Bench, Hertz, OneOrEach, Seconds, SounderSettings, Watts

_ADDRESS = re.compile(r"tcp://(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>[0-9]{1,5})|ipc://[^\0]{1,100}", re.ASCII)

TEMPLATE = """\
# A live radio, through a ZMQ PUB sink: see docs/radio.md.
address: null            # such as tcp://127.0.0.1:5555; or a list with one for each microstrip
sample_rate: 1 MHz       # of the receivers and of the users' radios. With link.subbands, 1.25 times link.bandwidth
full_scale: null         # the power at a microstrip's output that arrives as magnitude 1, such as -30 dBm
latency: null            # null: found by blinking the array
timeout: 2 s             # the longest wait for a message, and the longest latency that is looked for
"""


class ZmqSettings(SounderSettings):
    address: OneOrEach[str] | None = None
    """The PUB sink, as `tcp://HOST:PORT` or `ipc://PATH`. Several sinks, one for each output, must pass tags and be in
    one flowgraph."""
    sample_rate: Hertz = 1e6
    """Of the receivers and the users alike."""
    full_scale: Annotated[Watts, Field(gt=0)] | None = None
    """The power at an output that arrives as magnitude 1. It sets the SNR that designs are made for."""
    latency: Annotated[Seconds, Field(le=60)] | None = None
    """It is found by blinking the array if absent. It must cover all from the antenna to dmactl, the filling of a
    message included."""
    timeout: Seconds = Field(2.0, gt=0, le=60)
    """The longest wait for a message, and the longest latency that is looked for."""

    @field_validator("address")
    @classmethod
    def _reachable(cls, addresses: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for address in addresses or ():
            match = _ADDRESS.fullmatch(address)
            if not match or not 0 < int(match["port"] or 1) < 1 << 16:
                raise ValueError(
                    f"{address!r} is no address to connect to. Write tcp://HOST:PORT. Where the sink has * for its "
                    "host, name the computer that it runs on, such as 127.0.0.1."
                )
        if addresses and len(set(addresses)) < len(addresses):
            raise ValueError("an address is given twice. Each microstrip needs a receiver of its own.")
        return addresses

    @field_validator("sample_rate")
    @classmethod
    def _plausible(cls, hertz: float) -> float:
        if hertz < 1e3:
            raise ValueError(f"{hertz:g} Hz is too slow. Give 1 kHz or more, with its unit, such as 1 MHz.")
        return hertz


def stream_settings(bench: Bench) -> tuple[ZmqSettings, tuple[str, ...], float]:
    """The settings, with their addresses and their full scale in watts; InputError if they cannot work."""
    settings, outputs = bench.sounder, bench.array.outputs
    assert isinstance(settings, ZmqSettings)
    if not settings.address:
        raise InputError(
            "the zmq sounder needs sounder.address, where the flowgraph's PUB sink is, such as tcp://127.0.0.1:5555. "
            "`dmactl emulate --radio` serves a virtual one."
        )
    if (count := len(settings.address)) not in (1, outputs):
        raise InputError(f"sounder.address names {count} receivers. {channel_advice(count, outputs)}")
    if settings.full_scale is None:
        raise InputError(
            "the zmq sounder needs sounder.full_scale: the power at a microstrip's output that arrives as magnitude "
            "1, such as -30 dBm. To measure it, feed a receiver a tone of known power, and subtract its dBFS."
        )
    return settings, settings.address, settings.full_scale


def channel_advice(channels: int | None, outputs: int) -> str:
    """What to do about a stream of that many channels; None if only that it is the wrong number is known."""
    need = f"The array has {outputs} outputs, and needs one channel for each, sampled together."
    if channels is not None and channels > outputs:
        return f"{need} Send only those, or correct array.microstrips."
    return (
        f"{need} If the radio has that many, correct the sink's vector length. With fewer receivers, the choices "
        "are: add receivers on a shared clock; use only as many microstrips, and set array.microstrips to that; or "
        "sound through a VNA and RF switches, with sounder.backend: vna. Switching one receiver between outputs "
        "loses the phase between them."
    )
