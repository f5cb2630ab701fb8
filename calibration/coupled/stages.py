"""The unknowns that each stage of the fit sets free, with their priors. A lone element's damping is about 1."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dmactl.calibration.coupled.solver import Fit, Term

_HELD = 1e-6  # the spread of what must not move
_AIM = 0.1, 0.1, 0.2


def term(quantity: str, spread: ArrayLike, mean: ArrayLike = 0, *, power: int = 0, learnt: bool = False) -> Term:
    spread = np.atleast_1d(np.asarray(spread, float))
    mean = np.asarray(mean) + np.zeros(len(spread), complex)
    return Term(quantity, power, mean, spread, mean, learnt)


def at_the_carrier(centre: float, reach: float, index: float, start: Mapping[str, complex]) -> dict[str, Term]:
    """A board of like elements, which resonate at the tuning `centre` and are detuned by `reach` at 1 from it."""
    terms = {
        "offset": term("offset", 1 + abs(reach) / 2, 1 + 1j * reach * centre),
        # Scaling all of Z changes only the cables' gain, so one of its parts is held still.
        "slope": term("slope", _HELD, -1j * reach),
        "curve": term("curve", abs(reach) * 0.15 / np.arange(1, 8) ** 2),
        "across": term("across", 0.5),
        "along": term("along", 0.5),
        "guide": term("guide", 0.5),
        "gamma": term("gamma", 2, 0.05 + 2j * np.pi * index),
        "end": term("end", 0.7),
        "port": term("port", 0.1),
        "aim": term("aim", _AIM),
    }
    return terms | {name: replace(terms[name], value=np.full(1, value, complex)) for name, value in start.items()}


def of_states(loads: np.ndarray) -> dict[str, Term]:
    """In place of a varactor's curve, the [C] loads of a switch's states. The brightest one's is held, as the scale."""
    brightest = abs(loads).argmin()
    return {
        "offset": term("offset", _HELD, loads[brightest]),
        "slope": term("slope", _HELD),
        "states": term(
            "states", np.where(np.arange(len(loads)) == brightest, _HELD, abs(loads)), loads - loads[brightest]
        ),
    }


def with_zero_held(terms: Mapping[str, Term]) -> dict[str, Term]:
    """Two states' loads stay as they are: the sweeps barely see their ratio, so the other priors would drag it."""
    if "states" not in terms or len(terms["states"].value) > 2:
        return dict(terms)
    return {**terms, "states": term("states", [_HELD, _HELD], terms["states"].value)}


def with_aim_held(terms: Mapping[str, Term]) -> dict[str, Term]:
    """Beside free paths, the probe antenna's place would stand in for any coupling that is not yet free."""
    return {**terms, "aim": term("aim", np.full(3, _HELD))}


def over_frequency(quality: float, group_index: float, damping: complex) -> dict[str, Term]:
    """How that board changes with frequency."""
    return {
        "quality": term("offset", quality * abs(damping), 2j * quality * damping, power=1),
        "quality'": term("offset", 2 * quality, -1j * quality * damping, power=2),
        "slope'": term("slope", 2, power=1),
        "guide'": term("guide", 0.5, power=1),
        "end'": term("end", 1, power=1),
        "gamma'": term("gamma", 5, 2j * np.pi * group_index, power=1),
        "gamma''": term("gamma", 10, power=2),
    }


def each_element(fit: Fit) -> Fit:
    """Tolerances: every element and every guide may differ from the rest."""
    sizes, reach = fit.layout.sizes, abs(fit.terms["slope"].mean[0]) or 1
    spreads = {
        "offset": 0.15,
        "slope": 0.05 * reach,
        "bend": 0.01 * reach,
        "port_gain": 0.05,
        "feed": 0.03,
        "gamma": 0.1,
    }
    if fit.layout.free_paths:
        del spreads["port_gain"]
    if fit.layout.array.bias.bits == 1:  # the state that is off hardly depends on its load
        del spreads["slope"], spreads["bend"]
    terms = {f"own {name}": term(name, np.full(sizes[name], spread), learnt=True) for name, spread in spreads.items()}
    quality = abs(fit.terms["quality"].value[0]) if "quality" in fit.terms else 0
    if quality:
        terms["own quality"] = term("offset", np.full(sizes["offset"], 0.05 * quality), power=1, learnt=True)
    return replace(fit, terms=with_zero_held(fit.terms) | terms)


def free_couplings(fit: Fit) -> Fit:
    """Mutual coupling and ways to the ports that no formula has."""
    layout, terms = fit.layout, {}
    size = np.sqrt(fit.unexplained)
    for name, links in layout.links.items():
        falloff = 1 / (1 + 2 * links.air_path)
        terms[name] = term(name, size * (0.3 if name == "offsets" else 0.1) * falloff, learnt=True)
    if "offsets" in terms:
        terms["offsets'"] = term("offsets", 3 * terms["offsets"].spread, power=1, learnt=True)
    if layout.free_paths:
        terms["aim"] = term("aim", _AIM)
    else:
        terms["taps"] = term("taps", size * np.repeat([0.3, 0.1, 0.1], layout.shape[1]), learnt=True)
    group_gamma = 1j * fit.terms["gamma'"].value[0].imag if "gamma'" in fit.terms else 0j
    return replace(fit, terms={**fit.terms, **terms}, group_gamma=group_gamma)
