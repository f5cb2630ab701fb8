"""An array with planted parts, written apart from both the twin and the fit, and ways to save what it gives."""

from dataclasses import dataclass, field

import numpy as np

import dmactl
from dmactl.calibration.measuring.campaign import begin_or_continue, campaign_settings, open_sweeps
from dmactl.calibration.measuring.stepping import measure
from dmactl.calibration.measuring.sweeping import Station
from dmactl.calibration.table.fitting import fit_table
from dmactl.equipment import Description, NetworkAnalyser
from dmactl.equipment.array import open_array

LIGHT = 299_792_458.0


def bench_with(changes=None):
    return dmactl.load_bench(None, {"array.microstrips": 2, "array.elements": 4} | dict(changes or {}))


def nmse_db(found, true):
    return 10 * np.log10((abs(found - true) ** 2).sum() / (abs(true) ** 2).sum())


def abrupt(volts):
    return 1.2 / (1 + abs(volts) / 0.7) ** 0.45 + 0.2


def hyperabrupt(volts):
    return 0.3 + 1.1 / (1 + (abs(volts) / 4) ** 2.2)


@dataclass
class Planted:
    """Series RLC elements, each with its own inductance and complex gain, behind a cable."""

    bench: object
    capacitance: object = abrupt
    quality: float = 25.0
    tuning: float = 0.04  # of the carrier, each way
    delay_s: float = 0.0
    leakage: complex = 0.0  # compared with one element at resonance
    rewired: dict = field(default_factory=dict)  # place -> function from the volts sent to the volts that arrive
    dead: tuple = ()

    def __post_init__(self):
        rng, shape = np.random.default_rng(7), self.bench.array.shape
        self.detuning = 1 + 0.1 * self.tuning * rng.standard_normal(shape)
        self.gain = (0.9 * np.exp(-1.1j)) ** np.arange(shape[1]) * (1 + 0.03 * rng.standard_normal(shape))
        for place in self.dead:
            self.gain[place] = 0

    def response(self, volts, hertz):
        """[K,L,F] for [K,L] volts, cable included."""
        array, volts = self.bench.array, np.array(volts, float)
        for place, wiring in self.rewired.items():
            volts[place] = wiring(volts[place])
        ends = 1 / self.capacitance(np.array([array.bias.min, array.bias.max]))
        elastance = 1 + 4 * self.tuning * (1 / self.capacitance(volts) - ends.mean()) / np.ptp(ends)
        x = np.asarray(hertz) / array.frequency
        impedance = 1 + 1j * self.quality * (x * self.detuning[..., None] - elastance[..., None] / x)
        return self.gain[..., None] / impedance * np.exp(-2j * np.pi * self.delay_s * np.asarray(hertz))

    def path(self, hertz):
        """[K,L,F] by Friis."""
        array, probe = self.bench.array, self.bench.vna.probe
        strip, element = np.indices(array.shape) - (np.array(array.shape)[:, None, None] - 1) / 2
        metres = LIGHT / array.frequency
        along, across = element * array.element_spacing * metres, strip * array.microstrip_spacing * metres
        reach = np.sqrt((along - probe.along) ** 2 + (across - probe.across) ** 2 + probe.distance**2)[..., None]
        wavelength = LIGHT / np.asarray(hertz)
        return 10 ** (probe.gain / 20) * wavelength / (4 * np.pi * reach) * np.exp(-2j * np.pi * reach / wavelength)

    def s21(self, volts, hertz):
        """[K,F]."""
        path = self.path(hertz)
        return (self.response(volts, hertz) * path).sum(1) + self.leakage * abs(path).mean()

    def table(self):
        """[K,L,C]."""
        array = self.bench.array
        volts = array.bias.volts(np.arange(array.bias.top_code + 1))
        return np.concatenate([self.response(np.full(array.shape, v), [array.frequency]) for v in volts], axis=-1)


class PlantedAnalyser(NetworkAnalyser):
    def __init__(self, planted, array, span=0.12, points=31, snr_db=40):
        self.planted, self.array, self.strip, self.sweeps = planted, array, 0, 0
        self.frequencies_hz = array.settings.frequency * (1 + span * np.linspace(-0.5, 0.5, points))
        self.noise = abs(planted.path([array.settings.frequency])).mean() * 10 ** (-snr_db / 20) / np.sqrt(2)
        self.rng = np.random.default_rng(3)

    def select(self, strip):
        self.strip = strip

    def sweep(self):
        self.sweeps += 1
        s21 = self.planted.s21(self.array.settings.bias.volts(self.array.read()), self.frequencies_hz)[self.strip]
        return s21 + self.noise * (self.rng.standard_normal((len(s21), 2)) @ [1, 1j])

    def describe(self):
        return Description("planted", simulated=True)

    def close(self):
        pass


def measure_into(path, bench, vna, **options):
    with open_sweeps(path) as journal:
        settings = campaign_settings(bench, 12, 0) | {"frequencies_hz": vna.frequencies_hz.tolist()}
        plan = begin_or_continue(journal, bench, settings, {}, restart=False)
        measure(Station(vna.array, vna, vna.select), journal, plan, **options)
        return journal.sweeps()


def measure_and_fit(planted, folder, fit=fit_table, **analyser):
    vna = PlantedAnalyser(planted, open_array(planted.bench), **analyser)
    return fit(measure_into(folder / "sweeps", planted.bench, vna), planted.bench)


def write_s2p(path, hertz, s21):
    rows = [f"{f:.0f} 0 0 {s.real:.9g} {s.imag:.9g} 0 0 0 0" for f, s in zip(hertz, np.asarray(s21), strict=True)]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(["# Hz S RI R 50", *rows]), encoding="utf-8")
