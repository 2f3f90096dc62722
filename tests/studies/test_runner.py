import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from plqsolve.studies import load_results, run_study, summarize
from plqsolve.studies.__main__ import main
from plqsolve.studies.harness import registry

STUDY = "outliers_pem"
SMALL = {"m": 60, "max_order": 2}
OPTIONS = ["--set", "m=60", "--set", "max_order=2"]

COIN = '''"""A study that fails about half the time."""
RUNS = 20
SETTINGS = {"limit": 0.5}
COLUMNS = ("value", "label")
calls = []

def run(rng, *, limit):
    calls.append(value := rng.random())
    if value > limit:
        raise ArithmeticError('too "large",\\nsorry')
    return {"value": value, "label": "a, b"}
'''


@pytest.fixture
def coin(tmp_path, monkeypatch):
    (tmp_path / "coin_study.py").write_text(COIN)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(registry.STUDIES, "coin", registry.Study("coin_study"))
    yield registry.find_study("coin").module
    del sys.modules["coin_study"]


def assert_same(one, other):
    assert list(one.columns) == list(other.columns)
    for name in one.columns:
        np.testing.assert_array_equal(one[name], other[name])


def test_results_do_not_depend_on_the_number_of_workers():
    serial = run_study(STUDY, 6, settings=SMALL)
    assert serial.failed == 0
    assert len(set(serial["oe_or_l2"])) == 6
    assert_same(serial, run_study(STUDY, 6, settings=SMALL, jobs=2))


def test_a_local_dask_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        command = [STUDY, "--runs", "4", "--out", str(tmp_path), *OPTIONS]
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
        used = client.run(lambda: "plqsolve.studies.paper.outliers_pem" in sys.modules)
    assert list(used.values()) == [True]
    assert_same(load_results(STUDY, tmp_path), run_study(STUDY, 4, settings=SMALL))


def test_failed_runs_are_recorded_and_counted(coin, tmp_path):
    draws = np.array([np.random.default_rng([7, k]).random() for k in range(20)])
    results = run_study("coin", seed=7, out=tmp_path)
    assert len(results) == 20
    assert 0 < results.failed == np.sum(draws > 0.5) == summarize(results["value"]).missing
    np.testing.assert_allclose(results["value"], np.where(draws > 0.5, np.nan, draws), rtol=1e-6)
    assert set(results["error"]) == {"", 'ArithmeticError: too "large", sorry'}
    assert set(results["label"]) == {"", "a, b"}
    assert_same(results, load_results("coin", tmp_path))


def test_resuming_repeats_only_the_run_whose_line_was_cut(coin, tmp_path):
    run_study("coin", 5, out=tmp_path)
    path = tmp_path / "coin.csv"
    path.write_bytes(path.read_bytes()[:-3])
    coin.calls.clear()
    resumed = run_study("coin", 8, out=tmp_path)
    assert len(coin.calls) == 4
    assert_same(resumed, run_study("coin", 8))
    assert len(run_study("coin", 2, out=tmp_path)) == 2
    assert_same(resumed, load_results("coin", tmp_path))


def test_a_killed_process_loses_nothing(tmp_path):
    command = [sys.executable, "-m", "plqsolve.studies", STUDY, "--runs", "100000", *OPTIONS]
    path = tmp_path / f"{STUDY}.csv"
    with subprocess.Popen([*command, "--quiet", "--out", os.fspath(tmp_path)]) as process:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 9):
            time.sleep(0.01)
        process.kill()
    before = path.read_text().split("\n")[:-1]
    runs = len(load_results(STUDY, tmp_path)) + 2
    assert runs >= 7
    resumed = run_study(STUDY, runs, settings=SMALL, out=tmp_path)
    assert path.read_text().split("\n")[: len(before)] == before
    assert_same(resumed, run_study(STUDY, runs, settings=SMALL))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"seed": 1}, "seed is 0 there and 1 here"), ({"settings": {"limit": 1}}, "limit is 0.5")],
)
def test_other_settings_are_refused_and_the_file_is_kept(coin, tmp_path, change, message):
    run_study("coin", 3, out=tmp_path)
    before = (tmp_path / "coin.csv").read_bytes()
    with pytest.raises(ValueError, match=message):
        run_study("coin", 5, out=tmp_path, **change)
    assert (tmp_path / "coin.csv").read_bytes() == before


def test_a_foreign_or_newer_file_is_refused(coin, tmp_path):
    path = tmp_path / "coin.csv"
    path.write_text("my,own\ndata,here\n")
    with pytest.raises(ValueError, match="not a table of results"):
        run_study("coin", 1, out=tmp_path)
    assert path.read_text() == "my,own\ndata,here\n"
    path.write_text("# format: 2\n")
    with pytest.raises(ValueError, match="format version 2"):
        load_results("coin", tmp_path)


def test_the_header_records_settings_versions_and_hardware(coin, tmp_path):
    run_study("coin", 2, out=tmp_path, settings={"limit": np.float64(2)})
    lines = (tmp_path / "coin.csv").read_text().splitlines()
    assert lines[:3] == ["# format: 1", '# study: "coin"', '# settings: {"seed": 0, "limit": 2.0}']
    (environment,) = json.loads(lines[3].removeprefix("# environments: "))
    assert environment["versions"]["numpy"] == np.__version__
    assert environment["hardware"]["cores"] == os.cpu_count()


def test_the_command_shows_progress_and_reports_failures(coin, tmp_path, capsys):
    assert main(["coin", "--out", str(tmp_path)]) == 1
    output = capsys.readouterr()
    assert f"20 runs, {load_results('coin', tmp_path).failed} failed" in output.out
    assert "ArithmeticError" in output.out
    assert "20/20" in output.err
    with pytest.raises(SystemExit, match="2"):
        main(["coin", "--out", str(tmp_path), "--seed", "1"])
    assert "other settings" in capsys.readouterr().err


def test_python_is_silent_and_writes_nothing_by_default(coin, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_study("coin")
    assert capsys.readouterr() == ("", "")
    assert not list(Path().glob("*.csv"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "outlier"}, "name must be one of"),
        ({"runs": 0}, "runs must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"seed": -1}, "seed must be"),
        ({"settings": {"order": 3}}, "unknown names"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run_study(**{"name": STUDY} | options)


def test_the_summary_has_the_standard_error_of_the_mean_and_shows_what_is_missing():
    assert summarize([1.0, 3.0, np.nan, 8.0]) == pytest.approx((4, np.sqrt(13 / 3), 3, 1))
    assert f"{summarize([1.0, 3.0, np.nan]):.2f}" == "2.00 ± 1.00 (2.00), 1 missing"
