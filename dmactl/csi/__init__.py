"""Snapshots or captures to channel statistics."""

from dmactl.csi.angular import angular_spectrum
from dmactl.csi.captures import fit_captures
from dmactl.csi.channels import draw_channels
from dmactl.csi.checks import check_fit_size
from dmactl.csi.pooling import pool_is_thin
from dmactl.csi.probes import UNAIMED, aimed_codes, probe_codes
from dmactl.csi.quality import Estimate, Quality
from dmactl.csi.receivers import Receivers, describe_receivers, heard_link
from dmactl.csi.scaling import correlation_of
from dmactl.csi.screening import outlying
from dmactl.csi.snapshots import average_snapshots, fit_band_snapshots, fit_snapshots
from dmactl.csi.subcarriers import FITTED_SUBCARRIERS, as_narrow, spread, staggered, thinned
from dmactl.csi.tracking import recalled, remembered_statistics
