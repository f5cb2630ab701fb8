"""The one rule for what may change when a run, a campaign or a calibration is continued."""

import pytest
from small_bench import small_bench

from dmactl import InputError
from dmactl.settings import dotted_values
from dmactl.store.resuming import check_resumable, lasting_settings

JOBS = {"run", "campaign", "sweeps"}
SERIAL = {"array.backend": "serial", "array.port": "COM3"}
SOURCE = {"address": "TCPIP::localhost::5025::SOCKET", "profile": "qdac2", "channels": list(range(1, 9))}
VISA = {"array.backend": "visa", "array.sources": [SOURCE]}


def refusing(first, change):
    before, now = (small_bench(keys).model_dump(mode="json") for keys in (first, first | change))
    assert before != now
    return {job for job in JOBS if lasting_settings(before, job) != lasting_settings(now, job)}


@pytest.mark.parametrize(
    ("first", "change", "jobs"),
    [
        (SERIAL, {"array.port": "COM4", "array.baud": 9600, "array.timeout": "1s", "array.watchdog": "9s"}, set()),
        ({}, {"array.bias.settle": "2ms", "sounder.captures": 9, "schedule.every": "5s", "vna.timeout": "9s"}, set()),
        (VISA, {"array.slew": {"step": "1V"}}, set()),
        (VISA, {"array.sources": [SOURCE | {"gain": 2}]}, JOBS),
        ({}, {"array.element_spacing": 0.3}, JOBS),
        ({}, {"array.bias.max": "10V"}, JOBS),
        ({}, {"twin.seed": 1}, JOBS),
        ({}, {"array.bias.safe": "1V"}, {"sweeps"}),
        ({}, {"vna.points": 11}, {"sweeps"}),
        ({}, {"twin.drift": 1}, {"campaign", "sweeps"}),
        ({}, {"sounder.pilot_symbols": 32}, {"campaign"}),
        ({}, {"link.noise": "-90dBm"}, {"run", "campaign"}),
        ({}, {"link.max_power": "10dBm"}, {"run"}),
    ],
)
def test_a_job_refuses_only_what_changes_the_meaning_of_its_results(first, change, jobs):
    assert refusing(first, change) == jobs


def test_a_key_that_an_older_file_held_fixed_may_change():
    bench = small_bench().model_dump(mode="json")
    before = {"settings": dotted_values({key: bench[key] for key in ("array", "vna", "twin")})}
    assert "array.bias.settle" in before["settings"]
    check_resumable("f", before, {"settings": lasting_settings(bench, "sweeps")}, "")
    wider = small_bench({"array.element_spacing": 0.3}).model_dump(mode="json")
    with pytest.raises(InputError, match=r"array\.element_spacing = 0\.2, and now it is 0\.3"):
        check_resumable("f", before, {"settings": lasting_settings(wider, "sweeps")}, "")
