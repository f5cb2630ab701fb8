"""The direct method: ascent on the true objective, over the weights that the array can really take."""

from dmactl.optimize.direct.ascent import design_directly
from dmactl.optimize.direct.relaxed import relaxed_score

__all__ = ["design_directly", "relaxed_score"]
