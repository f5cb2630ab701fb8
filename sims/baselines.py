"""The arrays that the paper compares a DMA with: fully digital, and fully connected hybrid.

Each has the bench's M elements and the paper's power model for its kind. Neither has receiver noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from dmactl.errors import warn
from dmactl.model import (
    Performance,
    Statistics,
    System,
    adjoint,
    mean_performance,
    performance,
    uniform_covariances,
    whitener,
)
from dmactl.optimize import CombinerRate, optimize_covariances, rate_of_combiner
from dmactl.settings import Bench

PHASE_SHIFTER_W = 0.03
_TOLERANCE = 2e-4  # of the energy efficiency, from one round to the next
_MOST_ROUNDS = 100
_STEPS_IN_A_ROUND = 30


@dataclass(frozen=True, eq=False)
class Baseline:
    """A conventional array's design. Instantaneous CSI adds a leading T axis to all but a fully digital combiner."""

    system: System  # with this architecture's static power
    combiner: np.ndarray  # [R,M] with orthonormal rows
    covariances: np.ndarray  # [U,N,N] watts
    analogue: np.ndarray | None = None  # [K,M] of unit modulus: a hybrid's phase shifters, which `combiner` follows

    def evaluate(self, snapshots: np.ndarray) -> Performance:
        """Mean rate over mean power on snapshots [T,U,M,N]."""
        white = self.combiner[..., None, :, :] @ snapshots / np.sqrt(self.system.noise_w)
        return mean_performance(white, self.covariances, self.system)


def design_digital(csi: Statistics | np.ndarray, bench: Bench) -> Baseline:
    """An RF chain for each element. Only the covariances are free, and their problem is convex."""
    size = bench.system.snapshot_shape[1]
    system = _drawing_more(bench, size)
    combiner = np.eye(size, dtype=complex)
    return Baseline(system, combiner, _best_covariances(csi, combiner, system))


def design_hybrid(csi: Statistics | np.ndarray, bench: Bench, outputs: int, rng: np.random.Generator) -> Baseline:
    """K RF chains behind K·M phase shifters, combined digitally into `outputs`, or K if that is fewer.

    The paper keeps U outputs, though it pays for K. Phases and covariances are improved in turn to a local optimum.
    """
    chains = bench.array.microstrips
    system = _drawing_more(bench, chains, chains * bench.system.snapshot_shape[1] * PHASE_SHIFTER_W)
    if isinstance(csi, Statistics):
        return Baseline(system, *_alternate(csi, system, min(outputs, chains), rng))
    designs = [_alternate(snapshot[None], system, min(outputs, chains), rng) for snapshot in csi]
    combiners, covariances, analogues = zip(*designs, strict=True)
    return Baseline(system, np.array(combiners), np.concatenate(covariances), np.array(analogues))


def _drawing_more(bench: Bench, chains: int, watts: float = 0.0) -> System:
    """With that many RF chains in place of the bench's, and further watts. `noise_w` is what the data meets."""
    system = bench.system.ideal()
    watts += (chains - system.outputs) * bench.power.rf_chain
    return replace(system, static_power_w=system.static_power_w + watts, noise_w=system.user_noise_w or system.noise_w)


def _best_covariances(csi: Statistics | np.ndarray, combiner: np.ndarray, system: System) -> np.ndarray:
    return optimize_covariances(csi, combiner / np.sqrt(system.noise_w), system)


def _alternate(
    csi: Statistics | np.ndarray, system: System, outputs: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(combiner, covariances, analogue) for statistics or for one snapshot [1,U,M,N]."""
    chains = system.microstrips
    field = rate_of_combiner(csi, uniform_covariances(system), system)(
        np.zeros((1, system.snapshot_shape[1]), complex)
    )[1]
    strongest = adjoint(np.linalg.eigh(field @ adjoint(field))[1][:, ::-1][:, :chains])
    # A little disorder keeps the rows independent where the eigenvectors' phases alone would not.
    phases = np.angle(strongest) + 0.05 * rng.standard_normal(strongest.shape)
    digital = strongest[:outputs] @ np.linalg.pinv(np.exp(1j * phases))
    ee = 0.0
    for _ in range(_MOST_ROUNDS):
        covariances = _best_covariances(csi, _orthonormal(digital @ np.exp(1j * phases))[0], system)
        phases, digital, nats = _ascend(rate_of_combiner(csi, covariances, system), phases, digital)
        previous, ee = ee, performance(nats / np.log(2), covariances, system).ee
        if ee - previous <= _TOLERANCE * ee:
            break
    else:
        warn("the hybrid combiner reached its iteration limit.")
    analogue = np.exp(1j * phases)
    combiner = _orthonormal(digital @ analogue)[0]
    return combiner, _best_covariances(csi, combiner, system), analogue


def _orthonormal(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """C and T, where C = T·rows has orthonormal rows."""
    whitening = whitener(rows @ adjoint(rows))
    return whitening @ rows, whitening


def _ascend(rate: CombinerRate, phases: np.ndarray, digital: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Quasi-Newton steps on the phases [K,M] and the digital combiner [R,K] together. Also returns the rate."""
    from scipy.optimize import minimize

    digital = _orthonormal(digital @ np.exp(1j * phases))[1] @ digital
    scale = 1 / phases.shape[1]  # so that a unit step in either part turns the combiner about as far

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turns, parts = np.split(point, [phases.size])
        return phases + turns.reshape(phases.shape), digital + scale * parts.view(complex).reshape(digital.shape)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        angles, mixing = unpack(point)
        analogue = np.exp(1j * angles)
        combiner, whitening = _orthonormal(mixing @ analogue)
        nats, field = rate(combiner)
        seen = combiner + combiner @ field @ adjoint(field)
        # The derivative of log det(W(I + A)Wᴴ) − log det(WWᴴ) by the conjugate of W = mixing·analogue.
        slope = adjoint(whitening) @ (np.linalg.solve(seen @ adjoint(combiner), seen) - combiner)
        by_phase = 2 * (adjoint(mixing) @ slope * analogue.conj()).imag
        by_mixing = 2 * scale * slope @ adjoint(analogue)
        return -nats, -np.concatenate([by_phase.ravel(), by_mixing.ravel().view(float)])

    start = np.zeros(phases.size + 2 * digital.size)
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS_IN_A_ROUND, "gtol": 0})
    return *unpack(found.x), -float(found.fun)
