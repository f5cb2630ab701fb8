"""How soon an open report.html tells of a killed run and of a lost board, with an emulated serial board.

python benchmarks/report_alarms.py
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import dmactl
from dmactl.sims.virtual.board import serve_board

KEYS = {"array.microstrips": 2, "array.elements": 4, "link.users": 1, "link.antennas": 1, "sounder.captures": 40}
CASES = {
    "kill -9, period 1 s": ("1s", "silent"),
    "board unplugged, period 1 s": ("1s", "failing"),
    "board unplugged, period 1 h": ("1h", "failing"),
}


def seconds_to_alarm(page: Page, folder: Path, every: str, state: str) -> float:
    with serve_board(dmactl.load_bench(None, KEYS), link=folder / "port") as board:
        flags = [f"--set={key}={value}" for key, value in (KEYS | board.overrides).items() if value is not None]
        command = [sys.executable, "-m", "dmactl", "run", *flags, f"--every={every}", "--out=run"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            try:
                while not (folder / "run/report.html").exists() and run.poll() is None:
                    time.sleep(0.2)
                page.goto((folder / "run/report.html").as_uri())
                page.wait_for_selector("#latest", timeout=300_000)
                began = time.monotonic()
                (run.kill if state == "silent" else board.unplug)()
                page.wait_for_selector(f"#badge:text-is('{state}')", timeout=120_000)
                return time.monotonic() - began
            finally:
                run.kill()


def main() -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        for name, case in CASES.items():
            with tempfile.TemporaryDirectory() as folder:
                print(f"{name}: {seconds_to_alarm(page, Path(folder), *case):.0f} s", flush=True)


if __name__ == "__main__":
    main()
