"""Keeping report.html up to date while a run goes on."""

import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from dmactl.errors import DmactlError, warn
from dmactl.report.page import render, write_page
from dmactl.run_store import SILENT_AFTER_S, Cycle, Run

_BEAT_S = SILENT_AFTER_S / 4
_DRAWING_SHARE = 0.02  # of the run's time, at most, goes to drawing the page


class LiveReport:
    """Draws the page between cycles, and once more on leaving. Its thread only renews the page's sign of life, which
    so goes on through a long sounding or wait, and disturbs no capture's timing."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._page, self._due, self._shows_failure = folder, "", 0.0, False
        self._writing, self._over = threading.Lock(), threading.Event()
        self._heart = threading.Thread(target=self._beat, name="dmactl report", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: object, *details: object) -> None:
        self._over.set()
        if started := self._heart.ident is not None:
            self._heart.join()
        if started or fault is None:  # a run that was refused leaves its folder as it was
            self._draw()

    def tell(self) -> None:
        """Of the start, or of an event between cycles."""
        self._draw()
        if self._heart.ident is None:
            self._heart.start()

    def after_cycle(self, cycle: Cycle) -> None:
        """Trouble is shown at once, and so is a cycle that a long wait follows."""
        began, failed = time.monotonic(), cycle.state == "failed"
        waits = cycle.period_s - cycle.busy_s > _BEAT_S
        if began >= self._due or waits or (failed and not self._shows_failure):
            self._draw()
            self._due, self._shows_failure = began + max(_BEAT_S, (time.monotonic() - began) / _DRAWING_SHARE), failed

    def _draw(self) -> None:
        """The page is only a view, so failing to write it never stops the array."""
        try:
            self._page = render(Run(self._folder))
            self._write()
        except (DmactlError, OSError) as fault:
            warn(f"the report was not updated: {fault}")

    def _write(self) -> None:
        with self._writing:
            write_page(self._folder, self._page)

    def _beat(self) -> None:
        while not self._over.wait(_BEAT_S):
            with suppress(DmactlError, OSError):  # the next drawing warns of it
                if self._page:
                    self._write()
