"""Snapshots or captures to channel statistics."""

from dmactl.csi.angular import angular_spectrum
from dmactl.csi.captures import fit_captures
from dmactl.csi.probes import probe_codes
from dmactl.csi.quality import Estimate, Quality
from dmactl.csi.snapshots import average_snapshots, fit_snapshots

__all__ = [
    "Estimate",
    "Quality",
    "angular_spectrum",
    "average_snapshots",
    "fit_captures",
    "fit_snapshots",
    "probe_codes",
]
