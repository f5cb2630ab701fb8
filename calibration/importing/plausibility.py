"""Faults of an imported table that its held-out error cannot show."""

import numpy as np

from dmactl.calibration.importing.files import ImportedSweeps
from dmactl.calibration.importing.readings import Setup
from dmactl.calibration.verdict import POOR_DB
from dmactl.errors import InputError
from dmactl.model import Calibration

_PEAK = 0.1, 1.5  # a passive element's response is about 1 at most
_LEAST_CHANGE = 0.05  # of the peak, as a standard deviation over bias: 10° of phase in all


def import_warnings(sweeps: ImportedSweeps, table: Calibration, setup: Setup) -> list[str]:
    """InputError for a scale that no element has, unless the user insists."""
    warnings = []
    if sweeps.scatter_db is not None and sweeps.scatter_db - 10 * np.log10(sweeps.repeats) > POOR_DB:
        warnings.append(
            f"repeats scatter by {sweeps.scatter_db:.1f} dB, which their mean does not remove. Check for drift, "
            "hysteresis and noise."
        )
    if sweeps.summed:  # the fit judges its own scale, which rests on vna.probe
        return warnings
    peak = abs(table.response).max()
    if not _PEAK[0] <= peak <= _PEAK[1]:
        advice = "For sweeps through the air, give --background and --plate; otherwise check the units."
        if setup.plate:
            advice = "Check that --plate and --background are not swapped, and that the plate stood in for the array."
        elif sweeps.parameter == "S21" and peak < 1:
            advice += " If the element reflects, S21 is only leakage or the other polarisation: give --parameter S11."
        warnings.append(f"the largest response is {peak:.3g}, not about 1, so every EE would be wrong. {advice}")
        if not setup.insist:
            raise InputError(f"{warnings[-1]} To write it as it is, add --insist.")
    elif not setup.background and (change := table.response.std(-1).max() / peak) < _LEAST_CHANGE:
        warnings.append(
            f"the bias moves the response by only {change:.1%} of its size. If the rest is leakage or an antenna's own "
            "reflection, give --background; if the element resonates elsewhere, --frequency."
        )
    return warnings
