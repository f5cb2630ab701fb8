"""Snapshots or captures to channel statistics."""

from dmactl.csi.captures import Estimate, fit_captures
from dmactl.csi.probes import probe_codes
from dmactl.csi.snapshots import average_snapshots

__all__ = ["Estimate", "average_snapshots", "fit_captures", "probe_codes"]
