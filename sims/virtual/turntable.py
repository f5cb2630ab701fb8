"""A virtual turntable on loopback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dmactl.drivers import VIRTUAL_MOVE
from dmactl.equipment import SystemClock, Turntable
from dmactl.settings import Bench
from dmactl.sims.twin.turntable import TwinTurntable
from dmactl.sims.virtual.scpi import ScpiInstrument, number_within, serve_lines


@contextmanager
def serve_turntable(bench: Bench) -> Iterator[tuple[Turntable, dict[str, Any]]]:
    """Yields the turntable, for the instruments that it turns the twin for, and the dotted bench keys that reach it."""
    turntable = TwinTurntable(bench, SystemClock())

    def stop() -> None:
        turntable.stop()

    commands: dict[str, Callable[..., str | None]] = {
        VIRTUAL_MOVE.format(degrees=r"(\S+)"): lambda typed: turntable.move(number_within(typed, -720, 720)),
        r"POS\?": lambda: f"{turntable.position():.2f}",
        "STOP": stop,
    }
    with serve_lines(ScpiInstrument("dmactl,turntable", commands).respond) as address:
        keys = {"backend": "commands", "address": address, "move": VIRTUAL_MOVE, "position": "POS?", "stop": "STOP"}
        keys |= {"library": "@py", "newline": "lf"}
        yield turntable, {f"turntable.{key}": value for key, value in (keys | dict.fromkeys(("done", "ack"))).items()}
