"""Weights for the array and covariances for the users, by the direct method or the paper's."""

from dmactl.optimize.covariances import covariances_for_outputs, optimize_covariances
from dmactl.optimize.design import Result, optimize_design, prepare_optimiser
from dmactl.optimize.prediction import predict

__all__ = [
    "Result",
    "covariances_for_outputs",
    "optimize_covariances",
    "optimize_design",
    "predict",
    "prepare_optimiser",
]
