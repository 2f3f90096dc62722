"""A call leaves the process as it found it, and works however that process is set up."""

import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import joblib
import numpy as np
import pytest
from scipy.signal import lfilter
from threadpoolctl import ThreadpoolController, threadpool_info

import plqsolve as plq
from plqsolve._threads import single_thread
from plqsolve.solver.path import solve_path
from plqsolve.studies import run_study

ROOT = Path(plq.__file__).parents[1]
U, NOISE = np.random.default_rng(0).standard_normal((2, 300))
Z = lfilter([1], [1, -0.6], U) + 0.1 * NOISE


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """Set the count as the environment would have, with no limiter left open."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    before = [library.num_threads for library in libraries]
    for library in libraries:
        library.set_num_threads(2)
    yield
    for library, count in zip(libraries, before, strict=True):
        library.set_num_threads(count)


def test_calls_on_a_thread_pool_leave_warnings_and_blas_alone(two_threads):
    def work(k):
        model = plq.identify(U, Z, 20, loss="l1", tune="cv" if k % 8 == 0 else "ml")
        return np.append(model.impulse, model.band(draws=2))

    expected = [work(0), work(1)]  # numba changes the filters while it compiles
    before = list(warnings.filters), blas_threads()
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(work, range(16)))
    assert (warnings.filters, blas_threads()) == before
    for k, taps in enumerate(found):
        np.testing.assert_allclose(taps, expected[k % 8 > 0], atol=1e-7)


def test_a_thread_that_leaves_last_does_not_restore_anothers_limit(two_threads):
    entered, may_leave = Event(), Event()

    def other():
        with single_thread():
            entered.set()
            may_leave.wait()

    with ThreadPoolExecutor(1) as pool:
        before = blas_threads()
        with single_thread():
            pool.submit(other)
            entered.wait()
            inside = blas_threads()
        may_leave.set()
        pool.shutdown()
        assert (inside, blas_threads()) == ({1}, before)


@pytest.mark.parametrize(
    "call",
    [
        lambda: plq.identify(U, Z, 20, loss="l1", shape="unimodal", max_iter=1),
        lambda: solve_path(np.c_[U, NOISE], Z, [1, 2], plq.Huber(0.1), plq.L1(), tol=1e-30),
    ],
)
def test_only_the_call_that_the_user_made_warns(call):
    with pytest.warns(plq.ConvergenceWarning) as caught:
        call()
    assert [w.filename for w in caught if w.category is plq.ConvergenceWarning] == [__file__]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_every_parallel_call_works_under_joblibs_other_backends(backend):
    def work(jobs):
        model = plq.identify(U, Z, 20, loss="l1", tune="cv", n_jobs=jobs)
        study = run_study("outliers_pem", 2, jobs=jobs, settings={"max_order": 1})
        return model.tuning.values, model.band(draws=9, n_jobs=jobs), *study.columns.values()

    expected = work(1)
    with joblib.parallel_config(backend=backend):
        np.testing.assert_equal(work(2), expected)


def python(program, folder=ROOT, **variables):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode()


def test_the_readmes_example_prints_in_any_encoding():
    example = (ROOT / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    more = "model = plq.identify(u, z, 9); print(model, model.tuning, model.result)"
    assert "noise" in python(example + more, PYTHONIOENCODING="ascii")


def test_editing_a_compiled_function_recompiles_its_callers_in_other_files(tmp_path):
    package = tmp_path / "plqsolve"
    shutil.copytree(ROOT / "plqsolve", package, ignore=shutil.ignore_patterns("__pycache__"))
    program = """
import numpy as np
from plqsolve.solver.shortcuts.basis import project_out
print(project_out(np.eye(2), 0, np.array([3.0, 4.0]), np.zeros(2), np.zeros(2), 0.5))
"""
    assert float(python(program, tmp_path)) == 5
    callee = package / "_linalg.py"
    callee.write_text(
        callee.read_text("utf-8").replace("return total", "return 4 * total"), "utf-8"
    )
    assert float(python(program, tmp_path)) == 10


COMPILE = """
import numpy as np
from plqsolve.solver.evaluation import clipped
print(clipped(np.array([5.0]), np.zeros(1), np.ones(1))[0], len(clipped.stats.cache_hits))
"""


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbc", lambda content: content[:99]),
        ("nbc", lambda content: content[:1000] + bytes(2000) + content[3000:]),
    ],
    ids=["empty index", "short code", "zeros in the code"],
)
def test_a_damaged_cache_costs_one_compilation(tmp_path, suffix, damage):
    def answer_and_hits():
        return python(COMPILE, NUMBA_CACHE_DIR=str(tmp_path)).split()

    answer_and_hits()
    (file,) = tmp_path.rglob(f"*clipped*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [answer_and_hits(), answer_and_hits()] == [["1.0", "0"], ["1.0", "1"]]


def test_a_full_disk_costs_a_compilation(tmp_path):
    pytest.importorskip("resource")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert python(limit + COMPILE, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["1.0", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_an_unknown_memory_limit_is_not_quoted(monkeypatch):
    def no_file(*_):
        raise FileNotFoundError

    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(Path, "read_text", no_file)
    with pytest.raises(MemoryError, match="refuses to allocate") as caught:
        plq.identify(U, Z, 30_000_000)
    assert "limit" not in str(caught.value)
