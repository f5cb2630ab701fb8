"""What must not be fitted: captures that a burst has hit, outputs that hear only noise, and users who are silent."""

import numpy as np

from dmactl.csi.checks import Caveat, name_some
from dmactl.csi.scaling import noise_correlation, probe_powers
from dmactl.model import Captures, System

_HEARD_DEVIATIONS = 3  # by which a power must stand above what noise alone would give
_FAINT_GAIN = 1e-60  # its square must not underflow
_FEWEST_SCREENED = 10  # fewer captures do not show what is usual
_USUAL_SHARE = 0.8  # of the captures: what they stay below is the usual level, so up to a fifth may be outliers
_WILD_POWER = 40  # times the usual level: no fade is so strong
_MOST_LEFT_OUT = 0.1  # of the captures. Beyond it, weaker bursts are likely to remain
_DEAD_SHARE, _ABSENT_SHARE = 0.1, 1e-3  # of the best output's gain: below its own noise, and whatever the noise


def gain_and_snr(captures: Captures, system: System, working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[U] power at a `working` output through a combiner of unit norm, zero for a silent user; and [U] the SNR."""
    noise, antennas = captures.noise_variance[:, working].astype(float), np.array(system.antennas)
    trust = _trust(noise)
    signal = (trust * (_powers(captures, system)[..., working] - noise)).sum((1, 2))
    correlation, weighed = noise_correlation(captures, system), trust * noise
    # Outputs that share their noise are not so many independent samples of it.
    shared = np.eye(working.sum()) if correlation is None else abs(correlation[:, working][..., working]) ** 2
    chance = np.sqrt((weighed[:, None] @ shared @ weighed[..., None]).sum() / antennas)
    gain = signal / (trust * probe_powers(captures)[:, working]).sum()
    heard = (signal > _HEARD_DEVIATIONS * chance) & (gain > _FAINT_GAIN)
    return gain * heard, signal / (trust * noise).sum() if noise.any() else np.full(system.users, np.inf)


def dead_outputs(captures: Captures, system: System) -> np.ndarray:
    """[O] booleans: an output that holds little but noise, where another shows that it should have heard a signal."""
    noise, antennas = captures.noise_variance.astype(float), np.array(system.antennas)
    trust = _trust(noise)
    signal = (trust * (np.average(_powers(captures, system), 0, antennas) - noise)).sum(0)
    chance = _HEARD_DEVIATIONS * np.sqrt(((trust * noise) ** 2).sum(0) / antennas.sum())
    aperture = (trust * probe_powers(captures)).sum(0)
    due = aperture * ((signal - chance) / np.where(aperture > 0, aperture, np.inf)).max()
    unheard = signal < np.maximum(chance + (trust * noise).sum(0), _ABSENT_SHARE * due)
    return unheard & (signal + chance < _DEAD_SHARE * due) & (due > 0)


def dead_output_caveats(dead: np.ndarray) -> list[Caveat]:
    if not dead.any():
        return []
    text = (
        f"nothing but noise comes from the output of {name_some('microstrip', dead)}, so it was left out of the fit, "
        "and a design will deliver less than it predicts. Check its cable and its receiver."
    )
    return [Caveat("dead_output", text)]


def wild_captures(captures: Captures, system: System) -> tuple[np.ndarray, np.ndarray]:
    """[T] booleans: far more power than usual arrived; and the stated noise accounts for that."""
    powers, noise = _powers(captures, system).sum(-1), captures.noise_variance.sum(-1, dtype=float)
    if len(noise) < _FEWEST_SCREENED:
        return np.zeros(len(noise), bool), np.zeros(len(noise), bool)
    aperture = probe_powers(captures).sum(-1)
    signal = _usual(powers)[:, None] * (aperture / (_usual(aperture) or aperture.max()) + _ABSENT_SHARE)

    def stand_out(noise: np.ndarray) -> np.ndarray:
        ratios = powers / np.where(signal + noise > 0, signal + noise, np.inf)
        return (ratios > _WILD_POWER * np.where(_usual(ratios) > 0, _usual(ratios), np.inf)[:, None]).any(0)

    unexplained = stand_out(noise)
    noisy = noise > _WILD_POWER * (_usual(noise) or np.inf)
    return unexplained | noisy, noisy & ~unexplained


def unlikely_captures(energy: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """[T] booleans, from each capture's `residual_energy` [U,T] under a fit that never saw it, of `samples` [U] each.

    This finds bursts that are too weak to stand out by their power, since they come from where the user does not.
    """
    if energy.shape[1] < _FEWEST_SCREENED:
        return np.zeros(energy.shape[1], bool)
    return (energy > (2 * _by_chance(samples) * np.maximum(_usual(energy), 1))[:, None]).any(0)


def outlying(powers: np.ndarray) -> np.ndarray:
    """[T] booleans, for each user's power [U,T] through one pattern: too strong for any fade, of one user or of all."""
    users, count = powers.shape
    # Rayleigh fading is the widest there is. Its mean is its median over ln 2, and few captures give that only roughly.
    mean = np.median(powers, axis=1, keepdims=True) / np.log(2) * (1 + 4 / count)
    ratios = powers / np.where(mean > 0, mean, np.inf)
    return (ratios > _by_chance(1)).any(0) | (ratios.mean(0) > _by_chance(users))


def outlier_caveats(left_out: np.ndarray, reported: np.ndarray) -> list[Caveat]:
    """For [T] booleans. A few bursts that the sounder itself `reported` as noise need no word."""
    if left_out.mean() > _MOST_LEFT_OUT:
        text = (
            f"{left_out.sum()} of the {len(left_out)} captures are outliers, which is too many to trust the rest. "
            "Look for interference or a loose contact, and sound again."
        )
        return [Caveat("many_outliers", text, fatal=True)]
    if not (left_out & ~reported).any():
        return []
    text = (
        f"far more power than the rest explain arrived in {name_some('capture', left_out)}, so the fit left "
        f"{'it' if left_out.sum() == 1 else 'them'} out. If that happens often, look for interference."
    )
    return [Caveat("outliers", text)]


def _powers(captures: Captures, system: System) -> np.ndarray:
    """[U,T,O] mean over each user's antennas."""
    shares = system.antenna_mask / np.array(system.antennas)[:, None]
    return np.einsum("tukn,un->utk", np.square(abs(captures.captures), dtype=float), shares)


def _trust(noise: np.ndarray) -> np.ndarray:
    """Outputs that are far noisier than usual count for less, so that interference hides nobody."""
    typical = np.median(noise)
    return typical / (noise + typical) if typical > 0 else np.ones_like(noise)


def _by_chance(samples: np.ndarray | int) -> np.ndarray:
    """The mean of so many unit exponential variables exceeds this about once in 10⁷ at most: a Chernoff bound."""
    return 1 + np.sqrt(32 / samples) + 16 / samples


def _usual(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, _USUAL_SHARE, axis=-1, method="lower")
