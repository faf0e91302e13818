"""Section 5 of the paper, as `tga-fem paper` recomputes it."""

import csv
import json

import numpy as np
import pytest
from PIL import Image

from tga_fem.cli.main import main
from tga_fem.paper import experiments
from tga_fem.paper.published import published_cells

PICTURES = ["equivalence.png", "iterations.png", "matvecs.png"]


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    assert main(["paper", "--out", str(out)]) == 0
    return out


@pytest.fixture(scope="module")
def counts(default_run):
    rows = json.loads((default_run / "paper.json").read_text())["paper"]["counts"]
    return {(row["eta"], row["method"], row["m"], row["n"]): row for row in rows}


def test_at_least_184_of_the_192_medians_agree_with_the_paper(counts):
    assert len(counts) == 192
    assert all(row["converged"] for row in counts.values())
    close = [
        abs(row["median"] - row["published"]) <= max(3, 0.15 * row["published"])
        for row in counts.values()
    ]
    assert sum(close) >= 184
    assert close == [row["agrees"] for row in counts.values()]


def test_the_published_counts_at_eta_1_and_m_2_repeat_the_poisson_table(counts):
    """The reason that docs/paper.md gives for five of the cells that differ."""
    for method in ("AA", "AAr", "AAf", "NGMRES", "NGMRESf"):
        convection, poisson = counts[1.0, method, 2, 1024], counts[None, method, 2, 1024]
        assert convection["published"] == poisson["published"]
        assert poisson["agrees"] and not convection["agrees"]


def test_a_tga_step_costs_two_products_and_the_others_one(counts):
    for (_, method, _, _), row in counts.items():
        steps = row["median"] * (2 if method == "TGA" else 1)
        assert steps <= row["matvecs"] <= 1.02 * steps + 8, row


def test_the_csv_holds_the_same_counts(default_run, counts):
    rows = read_csv(default_run / "counts.csv")
    assert [int(row["median"]) for row in rows] == [row["median"] for row in counts.values()]
    assert all(int(row["min"]) <= int(row["median"]) <= int(row["max"]) for row in rows)
    assert any(row["min"] != row["max"] for row in rows)


@pytest.mark.parametrize("method", ["AA(1)", "NGMRES(1)"])
def test_the_two_forms_coincide_all_the_way_to_convergence(default_run, method):
    rows = [row for row in read_csv(default_run / "equivalence.csv") if row["method"] == method]
    standard, two_grid, gap = (
        np.array([float(row[name]) for row in rows])
        for name in ("standard_residual", "two_grid_residual", "gap")
    )
    assert two_grid[-1] <= 1e-10 * two_grid[0] < two_grid[-2]
    np.testing.assert_allclose(standard, two_grid, rtol=0.01)
    assert 0 < gap.max() < 1e-10


@pytest.mark.parametrize("name", PICTURES)
def test_the_pictures_have_coloured_marks(default_run, name):
    pixels = np.asarray(Image.open(default_run / name).convert("RGB"), dtype=int)
    assert (np.ptp(pixels, axis=-1) > 100).sum() > 2000


@pytest.fixture
def one_table(monkeypatch):
    """Only the cheapest table, for tests of the printing."""
    cells = [cell for cell in published_cells() if cell.case.eta == 1e-6]
    monkeypatch.setattr("tga_fem.paper.published.published_cells", lambda: cells)


def quick_run(out, *options):
    return main(["paper", "--starts", "1", "--no-plot", "--out", str(out), *options])


def test_json_is_alone_on_stdout_and_follows_the_seed(one_table, tmp_path, capfd):
    def medians(seed):
        assert quick_run(tmp_path, "--json", "--seed", seed) == 0
        return [row["median"] for row in json.loads(capfd.readouterr().out)["counts"]]

    assert medians("1") == medians("1") != medians("2")
    assert not list(tmp_path.glob("*.png"))


def test_the_terminal_table_shows_both_sizes_in_full(one_table, tmp_path, capfd):
    assert quick_run(tmp_path) == 0
    (line,) = [line for line in capfd.readouterr().out.splitlines() if "TGA(10)" in line]
    expected = ["TGA(10)"]
    for row in read_csv(tmp_path / "counts.csv")[-2:]:
        expected += [row["published"], row["median"], f"{row['min']}-{row['max']}", row["matvecs"]]
    assert line.replace("*", "").split() == expected


def test_a_run_that_does_not_converge_agrees_with_nothing(one_table, tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(experiments, "RTOL", 1e-30)
    monkeypatch.setattr(experiments, "equivalences", lambda seed: [])
    assert quick_run(tmp_path) == 1
    assert "did not converge" in capfd.readouterr().out
    rows = read_csv(tmp_path / "counts.csv")
    assert {row["agrees"] for row in rows if row["converged"] == "False"} == {"False"}


def test_a_users_file_is_not_overwritten(tmp_path, capfd):
    (tmp_path / "counts.csv").write_text("mine")
    assert quick_run(tmp_path) == 2
    assert "--force" in capfd.readouterr().err
    assert (tmp_path / "counts.csv").read_text() == "mine"
