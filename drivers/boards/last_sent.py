"""What was last sent to a board with no read-back, kept from one command to the next."""

import hashlib
import json
import secrets
from contextlib import suppress
from pathlib import Path

import numpy as np

from dmactl.equipment import last_note, leave_note


class LastSent:
    """While frames are being sent the note holds none, so a process that is killed leaves no false claim."""

    def __init__(self, port: str, wiring: object) -> None:
        """A note counts only under the same `wiring`, and until the serial device is plugged in again."""
        self._port, self._mark = port, ""
        plugged_ns = 0
        with suppress(OSError, ValueError):
            plugged_ns = Path(port).stat().st_ctime_ns if Path(port).is_absolute() else 0
        self._key = hashlib.sha256(repr((wiring, plugged_ns)).encode()).hexdigest()
        self.codes: np.ndarray | None = None  # [K,L]
        self.broke_off = False  # whether the board may be half-way through a frame
        with suppress(ValueError, TypeError):
            key, codes, broke_off = json.loads(last_note(port))
            if key == self._key:
                self.codes, self.broke_off = None if codes is None else np.array(codes), bool(broke_off)

    def forget(self) -> None:
        """Before each frame."""
        self.codes = None
        if not self._mark:
            self._mark = secrets.token_hex(8)
            leave_note(self._port, self._mark)

    def keep(self) -> None:
        """On closing. If `dmactl safe` has gone past this job meanwhile, neither knows whose frame came last."""
        if self._mark:
            codes = None if self.codes is None or last_note(self._port) != self._mark else self.codes.tolist()
            leave_note(self._port, json.dumps([self._key, codes, self.broke_off]))
            self._mark = ""
