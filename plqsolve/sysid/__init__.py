"""Impulse-response identification: `identify`, and the parts that it is built from."""

from plqsolve.sysid.bands import Band
from plqsolve.sysid.estimator.options import IdentificationWarning
from plqsolve.sysid.fir import fit_percent, noise_variance, regressor
from plqsolve.sysid.identification import identify, select_model
from plqsolve.sysid.kernels import kernel_factor, kernel_matrix
from plqsolve.sysid.likelihood import Hyperparameters, MarginalLikelihood, maximize_likelihood
from plqsolve.sysid.model import ImpulseModel
from plqsolve.sysid.results.modes import Modes
from plqsolve.sysid.selection.weight import gamma_rule
from plqsolve.sysid.shapes import shape_matrix
from plqsolve.sysid.tuning import Tuning, alpha_grid, gamma_grid

__all__ = [
    "Band",
    "Hyperparameters",
    "IdentificationWarning",
    "ImpulseModel",
    "MarginalLikelihood",
    "Modes",
    "Tuning",
    "alpha_grid",
    "fit_percent",
    "gamma_grid",
    "gamma_rule",
    "identify",
    "kernel_factor",
    "kernel_matrix",
    "maximize_likelihood",
    "noise_variance",
    "regressor",
    "select_model",
    "shape_matrix",
]
