"""Faults of an imported table that its held-out error cannot show."""

import numpy as np

from dmactl.calibration.importing.files import ImportedSweeps, Setup
from dmactl.calibration.verdict import POOR_DB
from dmactl.model import Calibration

_PEAK = 0.1, 1.5  # a passive element's response is about 1 at most
_LEAST_CHANGE = 0.05  # of the peak, as a standard deviation over bias: 10° of phase in all


def import_warnings(sweeps: ImportedSweeps, table: Calibration, setup: Setup) -> list[str]:
    warnings = []
    if sweeps.scatter_db is not None and sweeps.scatter_db - 10 * np.log10(sweeps.repeats) > POOR_DB:
        warnings.append(
            f"repeats of one bias scatter by {sweeps.scatter_db:.1f} dB, which their mean does not remove. Check for "
            "drift, hysteresis and noise."
        )
    if sweeps.summed:  # the fit judges its own scale, which rests on vna.probe
        return warnings
    peak = abs(table.response).max()
    if not _PEAK[0] <= peak <= _PEAK[1]:
        if setup.plate:
            advice = (
                "Check that --plate and --background are not swapped, and that the plate stood where the array did."
            )
        else:
            advice = "For sweeps through the air, give --background and --plate; otherwise check the units."
            advice += " If the reflection was measured, give --parameter S11." * (sweeps.parameter == "S21")
        warnings.append(
            f"the largest response is {peak:.3g}, where about 1 is expected. The scale decides how much receiver noise "
            f"matters, so every EE from this table will be wrong. {advice}"
        )
    elif not setup.background and (change := table.response.std(-1).max() / peak) < _LEAST_CHANGE:
        warnings.append(
            f"the bias moves the response by only {change:.1%} of its size. If the rest is leakage or an antenna's own "
            "reflection, give --background; if the element resonates elsewhere, --frequency."
        )
    return warnings
