"""What a piecewise linear-quadratic (PLQ) function is: catalogue, general form and calculus."""

from plqsolve.penalties.base import Penalty, Piece
from plqsolve.penalties.catalogue import (
    L1,
    ElasticNet,
    Hinge,
    Huber,
    InfNorm,
    Quadratic,
    Quantile,
    QuantileHuber,
    SoftInsensitive,
    SumSquares,
    Vapnik,
)
from plqsolve.penalties.general import PLQ
from plqsolve.penalties.quadratic_form import QuadraticForm

__all__ = [
    "L1",
    "PLQ",
    "ElasticNet",
    "Hinge",
    "Huber",
    "InfNorm",
    "Penalty",
    "Piece",
    "Quadratic",
    "QuadraticForm",
    "Quantile",
    "QuantileHuber",
    "SoftInsensitive",
    "SumSquares",
    "Vapnik",
]
