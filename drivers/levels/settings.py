"""The `power` sounder's keys. None of them names a program: a bench file must not be able to start one."""

from typing import Self

from pydantic import model_validator

from dmactl.drivers.profile import Pattern
from dmactl.settings import Address, FilePath, LevelSettings, Timeout

POWER_TEMPLATE = """\
# One number for each pattern. Name one source here, or give `dmactl run` --program or --ask. See docs/power.md.
# address: TCPIP::HOST::5025::SOCKET   # with `query`; or ws://HOST:8001, with `field`
# query: "POWER?"
# file: report.json                    # JSON that grows, with `field`
# field: pusch_snr_db
# s21: true                            # the VNA that `vna` names
unit: dBm                # dBm, dB, dB SNR, W, mW, bit/s, kbit/s or Mbit/s
goal: maximise           # or minimise, to null an interferer
"""


class PowerSounderSettings(LevelSettings):
    address: Address | None = None
    """A VISA resource or `tcp://HOST:PORT`, to query; or `ws://HOST:PORT`, to listen to."""
    query: Address | None = None
    """Asks for the number. A WebSocket is sent it on connecting: by default `{"cmd": "metrics_subscribe"}`."""
    file: FilePath | None = None
    """A growing file of JSON."""
    s21: bool = False
    """Read the magnitude of the VNA's S21. No switch is moved."""
    field: str | None = None
    """Of JSON: a name at any depth, or the end of a dotted path."""
    where: dict[str, str | int | float] = {}  # noqa: RUF012
    """Other fields beside it: `{rnti: 17921}` picks one of several phones."""
    match: Pattern | None = None
    """A regular expression whose group is the number, such as `'RSSI=(-?[0-9]+)'`."""
    unknown: tuple[float, ...] = ()
    """Numbers by which the source means that it has none, such as `[99]`."""
    library: str = "@py"
    """The VISA library."""
    timeout: Timeout = 2.5
    """The wait for one number."""

    @property
    def listens(self) -> bool:
        return (self.address or "").lower().startswith(("ws://", "wss://"))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(named := [key for key in ("address", "file", "s21") if getattr(self, key)]) > 1:
            raise ValueError(f"{' and '.join(named)} each name a source. Keep one.")
        if (self.file or self.listens) and not self.field:
            raise ValueError("a stream of JSON needs `field`: the name of the number, such as pusch_snr_db.")
        if self.address and not (self.listens or self.query):
            raise ValueError('address needs `query`: the line that asks for the number, such as "POWER?".')
        if self.s21 and self.unit != "dB":
            raise ValueError("|S21| is a ratio, so s21 needs `unit: dB`.")
        return self
