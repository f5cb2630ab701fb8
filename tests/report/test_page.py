import shutil
import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import sync_playwright
from small_bench import small_bench

import dmactl
from dmactl.sims.twin.sounder import SimSounder

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser(system_tool):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=system_tool("chromium"), args=["--disable-gpu"])


@pytest.fixture
def show(browser):
    """Opens a report, and afterwards checks that it logged nothing and asked for nothing else."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url.endswith("/report.html") or trouble.append(request.url))
    yield lambda folder: page.goto((folder / "report.html").as_uri()) and page
    page.close()
    assert trouble == []


@pytest.mark.slow
def test_the_page_shows_the_run(show, tmp_path):
    run = dmactl.run(small_bench(), cycles=1, out=tmp_path)
    page = show(tmp_path)
    assert page.locator(".tile b").first.inner_text() == f"{run.cycles[0].measured_ee:#.3g}"
    volts = page.locator("[aria-label^=Bias] text[class^=on-]").all_text_contents()
    assert volts == [f"{code * 20 / 255:.1f}" for code in run.design().codes.ravel()]
    assert page.locator("[aria-label^=Mode]").count() == 2
    assert page.locator("[aria-label^=Beam] path").count() == 2
    watts = page.locator("section:has(h2:text-is('Power')) td:last-child").all_text_contents()
    assert sum(float(cell.split()[0]) for cell in watts) == pytest.approx(run.cycles[0].power_w, rel=1e-2)


def test_names_and_errors_stay_text(show, tmp_path, monkeypatch):
    def fail(self, index):
        raise dmactl.EquipmentError(HOSTILE)

    monkeypatch.setattr(SimSounder, "capture", fail)
    with pytest.raises(dmactl.DmactlError):
        dmactl.run(small_bench(), cycles=1, out=tmp_path / "<script>")
    page = show(tmp_path / "<script>")
    assert page.locator("h1").inner_text() == "<script>"
    assert HOSTILE in page.locator("main").inner_text()
    assert page.locator("script, img").count() == 0


@pytest.mark.slow
def test_a_long_run_keeps_its_failures_visible_on_a_small_page(show, tmp_path):
    dmactl.run(small_bench(), cycles=1, out=tmp_path / "short")
    shutil.copytree(tmp_path / "short", tmp_path / "long")
    with closing(sqlite3.connect(tmp_path / "long/run.sqlite")) as database, database:
        first = database.execute("SELECT * FROM cycles").fetchone()
        rows = [(index, "failed" if index == 12345 else "kept", *first[2:]) for index in range(1, 20000)]
        database.executemany(f"INSERT INTO cycles VALUES ({','.join('?' * len(first))})", rows)
    assert dmactl.write_report(tmp_path / "long").stat().st_size < 200_000
    page = show(tmp_path / "long")
    assert page.locator(".event.failed").count() == page.locator(".event.applied").count() == 1
    assert "20,000" in page.locator(".tiles").inner_text()
