"""The paper's experiments: their simulators, a runner, and the stored full-scale results."""

from plqsolve.studies.harness.runner import run_study
from plqsolve.studies.harness.statistics import Summary, summarize
from plqsolve.studies.harness.storage import Results, load_results
from plqsolve.studies.paper.scoring import response_fit
from plqsolve.studies.paper.simulators import (
    Simulation,
    simulate_introductory,
    simulate_network,
    simulate_perfusion,
    simulate_random_system,
)

__all__ = [
    "Results",
    "Simulation",
    "Summary",
    "load_results",
    "response_fit",
    "run_study",
    "simulate_introductory",
    "simulate_network",
    "simulate_perfusion",
    "simulate_random_system",
    "summarize",
]
