"""Weights for the array and covariances for the users, by the direct method or the paper's."""

from dmactl.optimize.annealing import anneal, cooling, nearby
from dmactl.optimize.beam_pattern import (
    BeamQuality,
    Target,
    angles_deg,
    find_lobes,
    judge_beam,
    received_power,
    resolved_axes,
    sines,
)
from dmactl.optimize.beam_search import search_beams
from dmactl.optimize.beam_squint import Squint, squint
from dmactl.optimize.covariances import CombinerRate, covariances_for_outputs, optimize_covariances, rate_of_combiner
from dmactl.optimize.design import Result, optimize_design
from dmactl.optimize.given_codes import complete_design, draw_snapshots
from dmactl.optimize.prediction import predict
from dmactl.optimize.searches import lasting_starts, prepare_optimiser
