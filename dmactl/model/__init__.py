"""The mathematics and its values. Nothing here opens a file or a device."""

from dmactl.model.antenna_pattern import COMPARED_DB, AntennaPattern
from dmactl.model.band import Band, Spectrum, between_codes, chebyshev, evenly, same_carrier
from dmactl.model.band_channel import BandChannel, BandFigures
from dmactl.model.calibration import Calibration, are_states
from dmactl.model.codebook import MOST_BEAMS, Codebook, aim_name, array_response
from dmactl.model.combiner import ArrayModel, Combiner, adjoint
from dmactl.model.geometry import SPEED_OF_LIGHT, Geometry
from dmactl.model.link import (
    Performance,
    RateFunction,
    System,
    consumed_power_w,
    evaluate,
    mean_performance,
    output_noise,
    output_noise_w,
    performance,
    thermal_noise_w,
    uniform_covariances,
    whiten,
    whitener,
)
from dmactl.model.network import MOST_COUPLED_ELEMENTS, Network, loaded_ports
from dmactl.model.objective import (
    OBJECTIVES,
    Objective,
    checked_objective,
    expected_gain,
    goal_scale,
    goal_value,
    merit,
    reach,
)
from dmactl.model.packing import BitOrder, FrameLayout, in_wire_order, pack_codes, unpack_codes
from dmactl.model.sharing import describe_rates, rate_figures, unmet_rates
from dmactl.model.streams import PROCESSING
from dmactl.model.table import Table
from dmactl.model.tuning import Change
from dmactl.model.values import Captures, Design, Progress, Statistics, decibels, join_captures, no_progress
