"""The reference rigs in ../shared/rig, served on loopback for other benchmarks. They share no code with dmactl."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

RIG = Path(__file__).resolve().parents[2] / "shared" / "rig"


@dataclass(frozen=True)
class Rig:
    """One that is being served. Its folder holds its bench.yaml, and commands run there."""

    program: list[str]
    folder: Path
    counts: dict[str, int] = field(default_factory=dict)  # of sweeps, captures and frames, once it has stopped

    @property
    def options(self) -> dict[str, Any]:
        return {"cwd": self.folder, "env": os.environ | {"PYTHONPATH": str(RIG / "plugin")}, "text": True}

    def dmactl(self, arguments: str) -> dict:
        """What that command prints with --json. If it fails, so does the benchmark."""
        command = [sys.executable, "-B", "-m", "dmactl", *arguments.split(), "--json"]
        done = subprocess.run(command, capture_output=True, check=False, **self.options)
        if done.returncode:
            sys.exit(done.stderr)
        return json.loads(done.stdout)

    def calibrate(self, kept: Path | None = None) -> None:
        """Make cal.npz. It is copied from `kept` if that file exists, and to it if not."""
        if kept and kept.exists():
            shutil.copy(kept, self.folder / "cal.npz")
            return
        self.dmactl("calibrate --out cal.npz")
        if kept:
            shutil.copy(self.folder / "cal.npz", kept)

    def score(self, design: str) -> Any:
        """The design's true figures, by the rig's own program."""
        return json.loads(subprocess.check_output([*self.program, "score", design], **self.options))


def best_known(name: str, file: str = "places.json") -> Any:
    """What a search on the true board found."""
    return json.loads((RIG / file).read_text(encoding="utf-8"))[name]


@contextmanager
def served(program: str, *choice: str) -> Iterator[Rig]:
    """Such as `served("room.py", "--room", "uneven")`, in a temporary folder."""
    if not RIG.is_dir():
        sys.exit(f"This benchmark needs the reference rig in {RIG}.")

    def interruptible() -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it as ignored

    with tempfile.TemporaryDirectory() as folder:
        rig = Rig([sys.executable, "-B", str(RIG / program), *choice], Path(folder))
        command = [*rig.program, "serve"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=interruptible, **rig.options) as server:
            try:
                server.stdout.readline()
                yield rig
            finally:
                server.send_signal(signal.SIGINT)
                rig.counts.update(json.loads(server.stdout.readline() or "{}"))
