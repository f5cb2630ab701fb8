"""Bias to complex response: measure, import and fit; and weights to codes."""

from dmactl.calibration.choosing import fit_calibration
from dmactl.calibration.importing.files import import_csv, import_folder
from dmactl.calibration.importing.meaning import Meaning, interpret
from dmactl.calibration.mapping import Mapped, map_weights
from dmactl.calibration.measuring.campaign import (
    begin_or_continue,
    campaign_settings,
    is_journal,
    open_sweeps,
    read_campaign,
)
from dmactl.calibration.measuring.stepping import measure
from dmactl.calibration.nominal import nominal_calibration
from dmactl.calibration.sweeps import Sweeps, check_covers, thinned
from dmactl.calibration.table.fitting import fit_table
from dmactl.calibration.verdict import POOR_DB, Fitted, Verdict

__all__ = [
    "POOR_DB",
    "Fitted",
    "Mapped",
    "Meaning",
    "Sweeps",
    "Verdict",
    "begin_or_continue",
    "campaign_settings",
    "check_covers",
    "fit_calibration",
    "fit_table",
    "import_csv",
    "import_folder",
    "interpret",
    "is_journal",
    "map_weights",
    "measure",
    "nominal_calibration",
    "open_sweeps",
    "read_campaign",
    "thinned",
]
