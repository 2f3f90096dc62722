"""What this package costs by itself: against a Gram matrix, on a grid, at scale, and to start."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg.blas import dsyrk
from threadpoolctl import ThreadpoolController

from plqsolve import sysid
from plqsolve.penalties import L1, Huber, SumSquares, Vapnik
from plqsolve.solver import solve
from plqsolve.solver.path import solve_path
from plqsolve.studies.benchmark.problems import (
    EPSILON,
    FAMILIES,
    LassoProblem,
    VapnikProblem,
    answer_of,
    method_of,
)
from plqsolve.studies.benchmark.races import Row
from plqsolve.studies.benchmark.timing import clocked, in_turn
from plqsolve.studies.paper.simulators import simulate_random_system

_LOSSES = {"vapnik": Vapnik(EPSILON), "l1": L1(), "huber": Huber(1.0), "l2": SumSquares()}
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}

# Programs for new processes. They import nothing that a user's program would not.
_LONG_RECORD = """
import json, sys, time, numpy as np, plqsolve as plq
m, n = map(int, sys.argv[1:])
rng = np.random.default_rng(0)
u = rng.standard_normal(m)
z = np.convolve(u, 0.98 ** np.arange(n))[:m] + rng.standard_t(3, m)
times = []
for _ in range(4):
    start = time.perf_counter()
    result = plq.identify(u, z, n=n, loss=plq.Vapnik(0.1), alpha=0.98, gamma=10.0).result
    times.append(time.perf_counter() - start)
    iterations, success = result.iterations, result.success
    del result
assert success
try:  # Linux keeps the peak of resident memory
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
except (OSError, IndexError):
    peak = None
print(json.dumps({"seconds": min(times), "iterations": iterations, "peak_mib": peak}))
"""
_FIT = """
import numpy as np, plqsolve as plq
rng = np.random.default_rng(0)
u = rng.standard_normal(({m}, {inputs}))
z = np.convolve(u[:, 0], 0.8 ** np.arange(50))[:{m}] + rng.standard_t(3, {m})
assert plq.identify(u, z, n={n}, {options}).result.success
"""
_IMPORTS = "import numba, scipy.linalg"
_PROGRAMS = {
    "short record": _FIT.format(m=500, inputs=1, n=50, options="loss='l1'"),
    "long record": _FIT.format(m=20_000, inputs=1, n=300, options="loss='l1', alpha=0.95, gamma=1"),
    "lasso": _FIT.format(m=400, inputs=10, n=100, options="regularizer='l1', alpha=0.8, gamma=200"),
}


def gram(m: int, n: int, repeats: int) -> Iterator[Row]:
    """Time a whole `identify` against one ``dsyrk`` of a Φ that is already in memory."""
    for family in FAMILIES:
        problem = VapnikProblem.simulate(family, m, n)
        phi = sysid.regressor(problem.u, n, 1)
        layouts = [
            partial(dsyrk, 1.0, np.asfortranarray(matrix), trans=trans)
            for matrix, trans in ((phi, 1), (phi.T, 0))
        ]
        quicker = layouts[int(np.argmin(in_turn(layouts, repeats)))]
        for (name, loss), intercept in product(_LOSSES.items(), (False, True)):
            fit = partial(replace(problem, intercept=intercept).fit, loss)
            answer_of(model := fit())
            seconds, yardstick = in_turn([fit, quicker], repeats)
            yield {
                "family": family,
                "loss": name,
                "intercept": intercept,
                "columns": len(model.result.x) - intercept,
                "method": method_of(model),
                "iterations": model.result.iterations,
                "seconds": seconds,
                "dsyrk_seconds": yardstick,
            }


def grid(seeds: Sequence[int], alpha_stride: int) -> Iterator[Row]:
    """Time the outlier study's grid with the 1-norm loss, by paths and by cold solves."""
    m, n = 500, 200
    for seed in seeds:
        data = simulate_random_system(seed, n=n)
        phi = sysid.regressor(data.u, n, 1)
        tuned = sysid.maximize_likelihood(phi, data.z)
        gammas = sysid.gamma_grid(sysid.gamma_rule("l1", tuned.noise_variance, tuned.scale))
        alphas, z = sysid.alpha_grid()[::alpha_stride], data.z[:m]
        path_seconds = cold_seconds = difference = 0.0
        for alpha in alphas:
            factor = sysid.kernel_factor("tc", n, alpha, upper=True)
            H = phi[:m] @ factor[:, factor[0] > 1e-8 * factor[0, 0]]  # the rest is rounding
            solve_path(H, z, gammas[-1:], L1())
            seconds, path = clocked(partial(solve_path, H, z, gammas, L1()))
            path_seconds += seconds
            for gamma, objective in zip(gammas, path.objective, strict=True):
                seconds, cold = clocked(partial(solve, H, z, L1(), gamma * SumSquares()))
                cold_seconds += seconds
                difference = max(difference, abs(objective / cold.objective - 1))
        yield {
            "seed": seed,
            "points": len(alphas) * len(gammas),
            "seconds": path_seconds,
            "cold_seconds": cold_seconds,
            "difference": difference,
        }


def scale(samples: Sequence[int], n: int) -> Iterator[Row]:
    """Measure the time and the peak memory of a long record, each in a process of its own."""
    for m in samples:
        yield {"m": m, "n": n} | json.loads(_python(_LONG_RECORD, str(m), str(n)))


def threads(samples: Sequence[int], unknowns: int, repeats: int) -> Iterator[Row]:
    """Time the same solves on one thread and on two, in turn."""
    calls: dict[str, Callable[[], Any]] = {
        f"vapnik {m} x 200": VapnikProblem.simulate("ill-conditioned", m, 200).fit for m in samples
    }
    calls[f"lasso 400 x {unknowns}"] = LassoProblem.simulate(unknowns, 1e-2).fit
    H = np.random.default_rng(0).standard_normal((max(samples) // 4, max(samples) // 25))
    calls["dense {} x {}".format(*H.shape)] = partial(solve, H[:, 1:].copy(), H[:, 0], L1())
    controller = ThreadpoolController()
    for name, call in calls.items():
        call()
        one, two = in_turn([controller.wrap(limits=count)(call) for count in (1, 2)], repeats)
        yield {"problem": name, "seconds": one, "two_thread_seconds": two}


def start(programs: Sequence[str], repeats: int) -> Iterator[Row]:
    """Time whole new processes: with nothing compiled yet, and then with the cache filled."""
    for name in programs:
        with tempfile.TemporaryDirectory() as cache:
            call = partial(_python, _PROGRAMS[name], NUMBA_CACHE_DIR=cache)
            first = clocked(call)[0]
            seconds, yardstick = in_turn([call, partial(_python, _IMPORTS)], repeats)
        yield {
            "program": name,
            "first_ever_seconds": first,
            "seconds": seconds,
            "import_seconds": yardstick,
        }


def _python(program: str, *arguments: str, **variables: str) -> str:
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments],
        env=os.environ | _ONE_THREAD | variables,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"a timed process failed:\n{done.stderr}")
    return done.stdout
