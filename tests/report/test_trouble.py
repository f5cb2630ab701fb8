"""A run that dies, loses its board or is continued, as an open page and `status` tell of it."""

import os
import shutil
import time

import numpy as np
import pytest
from playwright.sync_api import expect
from small_bench import small_bench

import dmactl
from dmactl.control import schedule
from dmactl.report import live
from dmactl.sims.virtual.board import serve_board

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the bench has no calibration")]
expect.set_options(timeout=60_000)


@pytest.fixture
def board(tmp_path):
    with serve_board(small_bench(), link=tmp_path / "port") as served:
        yield served


def test_an_open_page_notices_a_killed_run_and_then_that_it_is_continued(show, board, tmp_path, cli):
    bench, folder, killed = small_bench(board.overrides), tmp_path / "r", tmp_path / "killed"
    # A copy of a live run's folder is what a kill leaves.
    dmactl.run(
        bench, cycles=60, out=folder, on_cycle=lambda _: shutil.copytree(folder, killed), should_stop=killed.exists
    )
    page = show(killed)
    page.clock.fast_forward(21_000)
    expect(page.locator("#badge")).to_have_text("silent")
    assert "may hold a probe pattern" in page.locator("#silence").inner_text()
    assert page.locator("#silence").bounding_box()["y"] < 20 and page.locator("#state").is_hidden()
    said = cli("status", killed).stdout
    assert "State: cut off." in said and "Cycles: 1 of 60" in said
    cli("report", killed)
    expect(page.locator("#badge")).to_have_text("cut off")
    dmactl.run(bench, cycles=2, out=killed)
    expect(page.locator("#badge")).to_have_text("finished")
    assert "The run was cut off" in page.locator("li.start").first.inner_text()
    assert page.locator(".alarm:visible").count() == 0


def test_a_lost_board_comes_first_in_the_words_of_status(show, board, tmp_path, cli):
    folder, said = tmp_path / "r", []

    def meddle(cycle):
        if cycle.index == 0:
            board.unplug()
        if cycle.index == 2:  # the page is that of the first failure
            shutil.copytree(folder, tmp_path / "then")
            said.append(" ".join(cli("status", folder).stdout.split()))

    with pytest.raises(dmactl.DmactlError):
        dmactl.run(small_bench(board.overrides | {"schedule.max_failures": 3}), out=folder, on_cycle=meddle)
    page = show(tmp_path / "then")
    assert page.locator("#badge").text_content() in ("failing", "silent") and "State: failing." in said[0]
    assert (
        page.locator("#trouble").text_content().partition("failed:")[2].split(".")[-3:]
        == said[0].partition(" Design:")[0].split(".")[-3:]
    )
    assert "Last good cycle" in page.locator("#latest h2").inner_text()
    page = show(folder)
    assert page.locator("#trouble").bounding_box()["y"] < 20
    assert f"State: failed. {page.locator('#trouble').inner_text()}" in " ".join(cli("status", folder).stdout.split())


def test_in_a_long_wait_the_page_stays_alive_and_a_lost_board_shows(board, tmp_path, monkeypatch, cli):
    monkeypatch.setattr(schedule, "_CHECK_EVERY_S", 0.05)
    monkeypatch.setattr(live, "_BEAT_S", 0.05)
    folder = tmp_path / "r"

    def until(words):
        while words not in (folder / "report.html").read_text("utf-8"):
            yield False

    def script():
        yield from until("Last cycle")
        stamp = (folder / "report.html").read_text("utf-8")[:200]
        while (folder / "report.html").read_text("utf-8").startswith(stamp):
            yield False
        board.unplug()
        yield from until("The array has not answered since")
        board.reboot()
        board.plug()
        yield from until("The array holds its codes again")
        assert np.array_equal(board.codes(), dmactl.load_run(folder).design().codes)
        assert 'data-state="running"' in (folder / "report.html").read_text("utf-8")

    steps, deadline = script(), time.monotonic() + 120
    bench = small_bench(board.overrides | {"schedule.every": "1 h"})
    run = dmactl.run(bench, out=folder, should_stop=lambda: next(steps, True) or time.monotonic() > deadline)
    assert [event.kind for event in run.events if event.kind in ("no_answer", "restored")] == ["no_answer", "restored"]
    assert "State: stopped." in cli("status", folder).stdout


def test_status_calls_a_suspended_run_silent(tmp_path, cli):
    said = []

    def ask(cycle):
        for age_s in (0, 60):
            os.utime(tmp_path / "r/report.html", (time.time() - age_s,) * 2)
            said.append(cli("status", tmp_path / "r").stdout.partition("State: ")[2].split(".")[0])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(live, "_BEAT_S", 3600)
        dmactl.run(small_bench(), cycles=1, out=tmp_path / "r", on_cycle=ask)
    assert said == ["running", "silent"]
