import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from plqsolve.studies import load_results, run_study
from plqsolve.studies.__main__ import main


@pytest.fixture
def folder(tmp_path):
    """A QP and an LP in the two layouts, an infeasible LP, and the QP with a false optimum."""
    (tmp_path / "data" / "set").mkdir(parents=True)
    A = sparse.csc_array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
    qp = {"P": sparse.csc_array(2 * np.eye(2)), "q": [0, 0], "r": 1, "A": A}
    savemat(tmp_path / "data/set/qp.mat", qp | {"l": [2, -1e20, -1e20], "u": [1e20, 0.5, 1e20]})
    lp = {
        "c": [1, 2],
        "A": A[[0]],
        "G": A[[1]],
        "h_l": -np.inf,
        "h_u": 1,
        "x_l": [0, 0],
        "x_u": [9, 9],
    }
    savemat(tmp_path / "data/set/lp.mat", lp | {"b": 3})
    savemat(tmp_path / "data/set/none.mat", lp | {"b": 11})
    (tmp_path / "data/optima.csv").write_text(
        "folder,name,optimum\nset,qp,3.5\nset,lp,5\nset,none,inf\nset,qp,3.4\n"
    )
    return tmp_path / "data"


def test_every_problem_in_the_folder_is_judged_and_timed(folder, tmp_path):
    assert main(["suites", "--set", f"data={folder}", "--out", str(tmp_path), "--quiet"]) == 0
    results = load_results("suites", tmp_path)
    assert results["name"].tolist() == ["qp", "lp", "none", "qp"]
    for column in ("verdict", "peer_verdict"):
        assert results[column].tolist() == ["right", "right", "right", "wrong"]
    assert (results["seconds"] * results["peer_seconds"] > 0).all()
    assert results.settings["data"] == "data"


def test_the_folder_is_needed():
    with pytest.raises(ValueError, match=r"data must name a folder that holds optima\.csv"):
        run_study("suites")


def test_a_rescaled_copy_has_the_same_answer(folder):
    results = run_study("suite_copies", settings={"data": str(folder)})
    assert results["verdict"].tolist() == ["right", "right", "right", "wrong"] * 5
