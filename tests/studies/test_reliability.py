from dataclasses import replace

import numpy as np
import pytest

from plqsolve.studies.solver import reliability


def verdict(seed):
    return reliability.run(np.random.default_rng([1, seed]), max_log_condition=6.0, accuracy=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_random_problems_are_solved(seed):
    assert verdict(seed)["verdict"] == "solved"


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda result: replace(result, x=1.01 * result.x), "wrong"),
        (lambda result: replace(result, status="infeasible"), "wrong"),
        (lambda result: replace(result, status="inaccurate"), "gave up"),
    ],
)
def test_the_judge_notices_a_bad_answer(monkeypatch, spoil, expected):
    solve = reliability.solve
    monkeypatch.setattr(reliability, "solve", lambda **arguments: spoil(solve(**arguments)))
    assert verdict(1)["verdict"] == expected
