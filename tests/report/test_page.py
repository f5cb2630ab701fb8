"""What a reader can learn from the page, in a browser."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import one_number
import pytest
from small_bench import small_bench

import dmactl
from dmactl.report.svg import ink_on, ramp
from dmactl.sims.twin.array import SimArray
from dmactl.sims.twin.sounder import SimSounder

pytestmark = pytest.mark.slow
HOSTILE = "<img src=x onerror=alert(1)>"
JUMP_S = 3.0
# Each visible text's height in pixels, and its contrast with the nearest background.
LEGIBILITY = """() => {
  const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((c) => ((c / 255 + 0.055) / 1.055) ** 2.4)
    .reduce((sum, c, at) => sum + c * [0.2126, 0.7152, 0.0722][at], 0.05);
  const behind = (e) => getComputedStyle(e).backgroundColor.startsWith("rgba") ? behind(e.parentElement) : e;
  return [...document.body.querySelectorAll("*")]
    .filter((e) => e.checkVisibility() && [...e.childNodes].some((n) => n.nodeType === 3 && n.data.trim()))
    .map((e) => {
      const style = getComputedStyle(e), drawn = e instanceof SVGElement;
      const ratio = light(drawn ? style.fill : style.color) / light(getComputedStyle(behind(e)).backgroundColor);
      return [parseFloat(style.fontSize) * (drawn ? e.getScreenCTM().a : 1), Math.max(ratio, 1 / ratio)];
    });
}"""


@pytest.fixture(scope="module")
def jumping(tmp_path_factory):
    keys = {"array.microstrips": 9, "array.elements": 8, "sounder.captures": 100, "twin.jump_every": JUMP_S}
    keys |= {"schedule.sounding": "adaptive", "schedule.probe_share": 0, "twin.drift": 0}
    return dmactl.run(small_bench(keys), cycles=13, out=tmp_path_factory.mktemp("jumping"))


def assert_legible(page):
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        pixels, contrast = np.min(page.evaluate(LEGIBILITY), axis=0)
        assert pixels >= 12 and contrast >= 4.5
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_page_gives_exact_figures_on_a_phone(show, jumping):
    page, last, codes = show(jumping.folder), jumping.cycles[-1], jumping.design().codes.ravel()
    assert page.locator("#latest .tile b").first.inner_text() == f"{last.measured_ee:#.3g}"
    assert page.locator("#whole .tile b").first.inner_text() == f"{jumping.delivered_ee:#.3g}"
    assert page.locator(".bias b").all_text_contents() == [f"{code * 20 / 255:.2f}" for code in codes]
    assert page.locator(".bias small").all_text_contents() == list(map(str, codes))
    shown = dmactl.show(jumping.folder / "design.npz").facts["microstrips_peak_azimuth_deg"]
    assert [float(each[:-1]) for each in page.locator(".beams b").all_text_contents()] == list(shown)
    assert len(set(page.locator("[data-tip]").evaluate_all("dots => dots.map(dot => getComputedStyle(dot).fill)"))) == 9
    watts = [float(cell.split()[0]) for cell in page.locator("#power dd").all_text_contents()]
    assert sum(watts) == pytest.approx(last.power_w, rel=1e-2)
    assert page.locator("#users dd").all_text_contents() == [f"{rate:#.3g} Mbit/s" for rate in last.user_rates]
    assert page.locator("#power i").first.bounding_box()["width"] > 300
    assert_legible(page)


def test_the_page_and_status_say_when_the_channel_changed_and_how_long_recovery_took(show, jumping, cli):
    page = show(jumping.folder)
    (cycle,) = (each for each in jumping.cycles if each.changed)
    assert abs(cycle.virtual_s - JUMP_S) < 0.3 and cycle.figures["ee_after_change"] < 0.8 * cycle.measured_ee
    said = page.locator("li.changed").inner_text()
    assert said.startswith(f"{cycle.virtual_s:.1f} s, cycle {cycle.index}")
    assert f"Recovery took {cycle.busy_s:.2g} s" in said and 0.5 < cycle.busy_s < 2  # 100 probes take 0.5 s
    assert said.partition("changed. ")[2] in " ".join(cli("status", jumping.folder).stdout.split())
    chart = page.locator("#timeline svg").first
    chart.tap(position={"x": chart.bounding_box()["width"] - 2, "y": 50})
    assert f"measured {jumping.cycles[-1].measured_ee:#.4g}" in page.locator("#timeline figcaption").inner_text()


def test_a_switched_board_tuned_from_one_number_shows_states_and_never_volts(show, tmp_path, monkeypatch):
    held, rooms = [np.eye(*one_number.SHAPE, dtype=int)], [one_number.Room()]
    monkeypatch.setattr(SimArray, "write_frame", lambda array, codes: held.append(codes))
    monkeypatch.setattr(SimArray, "read_frame", lambda array: held[-1])
    run = dmactl.run(
        one_number.bench({"sounder.captures": 50, "sounder.lag": "0 s"}),
        cycles=2,
        out=tmp_path,
        source=lambda: rooms[-1].read(held[-1]),
        on_cycle=lambda _: rooms.append(one_number.Room(5)),
    )
    page = show(tmp_path)
    assert page.locator(".bias td").all_text_contents() == list(map(str, run.design().codes.ravel()))
    assert not {"V", "volts"} & set(page.locator("body").inner_text().split())
    assert f"{run.cycles[1].figures['found_db']:.1f} after the change" in page.locator("li.changed").inner_text()
    assert page.locator("[aria-label='Gain against readings'] .dot").count() == len(run.readings(1)["role"])
    assert_legible(page)


def test_names_and_errors_stay_text(show, tmp_path, monkeypatch):
    def fail(self, index):
        raise dmactl.EquipmentError(HOSTILE + "x" * 200)

    monkeypatch.setattr(SimSounder, "capture", fail)
    with pytest.raises(dmactl.DmactlError):
        dmactl.run(small_bench(), cycles=1, out=tmp_path / "<script>")
    page = show(tmp_path / "<script>")
    assert page.locator("h1").inner_text() == "<script>"
    assert HOSTILE in page.locator("#trouble").inner_text() and HOSTILE in page.locator("li.failed").inner_text()
    assert page.locator("body script, img").count() == 0
    assert_legible(page)


def test_a_long_run_keeps_its_failures_visible_on_a_small_page(show, tmp_path):
    dmactl.run(small_bench(), cycles=1, out=tmp_path / "short")
    shutil.copytree(tmp_path / "short", tmp_path / "long")
    with closing(sqlite3.connect(tmp_path / "long/run.sqlite")) as database, database:
        first = database.execute("SELECT * FROM cycles").fetchone()
        rows = [(index, "failed" if index == 12345 else "kept", *first[2:]) for index in range(1, 20000)]
        database.executemany(f"INSERT INTO cycles VALUES ({','.join('?' * len(first))})", rows)
        database.execute('UPDATE cycles SET virtual_s = "index"')
    assert dmactl.write_report(tmp_path / "long").stat().st_size < 200_000
    page = show(tmp_path / "long")
    assert page.locator(".event.failed").count() == page.locator(".event.applied").count() == 1
    assert "20,000" in page.locator("header").inner_text()
    assert page.locator("li.failed").inner_text().startswith("3 h 25 min 45 s, cycle 12345")
    page.locator("#timeline svg").first.hover()
    assert "mean of cycles" in page.locator("#timeline figcaption").inner_text()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_store_of_each_version_gives_a_page(show, tmp_path, root, version):
    shutil.copy(root / f"tests/formats/version_{version}/run.sqlite", tmp_path)
    dmactl.write_report(tmp_path)
    page = show(tmp_path)
    assert page.locator("#badge").inner_text() == ("finished" if version == 3 else "ended")
    assert page.locator(".bias td").count() == dmactl.load_run(tmp_path).design().codes.size


def test_every_colour_of_the_ramp_has_a_legible_ink():
    for share in np.linspace(0, 1, 256):
        channels = np.frombuffer(bytes.fromhex(ramp(share)[1:]), np.uint8) / 255
        light = ((channels + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722] + 0.05
        assert (light / 0.05 if ink_on(share) == "#000" else 1.05 / light) >= 4.5
