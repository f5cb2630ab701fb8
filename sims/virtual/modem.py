"""A virtual modem on loopback, wired to the twin."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

from dmactl.drivers import VIRTUAL_QUERY
from dmactl.equipment import Turntable
from dmactl.settings import Bench, LevelSettings
from dmactl.sims.twin.levels import TwinModem
from dmactl.sims.virtual.scpi import serve_lines


@contextmanager
def serve_modem(
    bench: Bench, codes: Callable[[], np.ndarray], seed: int = 0, turntable: Turntable | None = None
) -> Iterator[dict[str, Any]]:
    """Yields the dotted bench keys that reach it. It answers in the bench's unit."""
    modem, indices = TwinModem(bench, codes, seed), count()
    if turntable:
        modem.stands_on(turntable)
    settings = bench.sounder if isinstance(bench.sounder, LevelSettings) else LevelSettings()

    def respond(line: str) -> str | None:
        return (
            f"{settings.number(modem.level(next(indices)), bench.link.bandwidth):g}" if line == VIRTUAL_QUERY else None
        )

    with serve_lines(respond) as address:
        keys = {"backend": "power", "address": address, "query": VIRTUAL_QUERY, "file": None, "s21": False}
        yield {f"sounder.{key}": value for key, value in keys.items()}
