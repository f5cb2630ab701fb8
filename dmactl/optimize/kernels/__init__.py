"""The compiled inner loops. Importing this package loads numba and those that all searches share."""

from dmactl.optimize.kernels.algebra import orthonormalise
from dmactl.optimize.kernels.compiler import load_kernels
from dmactl.optimize.kernels.equivalent import pack_beams, settle_equivalent
from dmactl.optimize.kernels.strips import nearest_places, spread_codes, sweep_strips
from dmactl.optimize.kernels.water_filling import fill_beams, fill_users, rate_users, stream_field

__all__ = [
    "fill_beams",
    "fill_users",
    "load_kernels",
    "nearest_places",
    "orthonormalise",
    "pack_beams",
    "rate_users",
    "settle_equivalent",
    "spread_codes",
    "stream_field",
    "sweep_strips",
]

# The first kernel to be loaded lends its helpers' machine code to the rest, so the order decides the last digit.
load_kernels(
    [pack_beams, settle_equivalent, fill_beams, orthonormalise, rate_users, fill_users, stream_field, nearest_places]
)
