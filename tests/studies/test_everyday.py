from dataclasses import replace

import numpy as np
import pytest

from plqsolve.studies import run_study
from plqsolve.studies.solver import everyday
from plqsolve.studies.solver.everyday_problems import KINDS


def test_everyday_problems_are_never_answered_wrongly_and_nearly_always_solved():
    results = run_study("everyday", 600, seed=1)
    assert results.failed == 0
    assert "wrong" not in results["verdict"]
    assert np.mean(results["verdict"] == "gave up") <= 0.005
    assert set(results["kind"]) == set(KINDS)
    assert set(results["status"]) >= {"optimal", "infeasible", "unbounded"}


def test_times_since_1970_meet_their_precedences_to_the_last_place():
    row = everyday.run(np.random.default_rng([2236, 2633]), accuracy=3e-7)
    assert (row["kind"], row["verdict"]) == ("schedule", "solved")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda result: replace(result, x=result.x + 1e-3 * np.cos(np.arange(len(result.x)))),
        lambda result: replace(result, objective=1.001 * result.objective + 1e-3),
        lambda result: replace(result, status="unbounded"),
    ],
)
def test_the_judge_notices_a_bad_answer_of_every_kind(monkeypatch, spoil):
    minimize = everyday.minimize
    monkeypatch.setattr(everyday, "minimize", lambda **arguments: spoil(minimize(**arguments)))
    rows = [everyday.run(np.random.default_rng(seed), accuracy=1e-6) for seed in range(90)]
    assert {row["kind"] for row in rows if row["verdict"] == "wrong"} == set(KINDS)
