"""The study runner against closed forms, and its command."""

import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcast as jc
from jaxcast.cli.study import study as command
from jaxcast.estimate.loops import accelerator_form
from jaxcast.study.config import read_study
from jaxcast.study.runner import run_study
from jaxcast.study.scores import Predictions, Tally

CONFIGS = Path(__file__).parents[2] / "configs"
TEXT = """
replications = 20_000
n = 30
horizon = 5

[[truth]]
name = "AR(1)"
ar = [0.8]

[[method]]
name = "known"

[[method]]
name = "wrong"
model = { ar = [0.5], mean = 1 }
"""


def written(folder, text=TEXT):
    (folder / "mine.toml").write_text(text, encoding="utf-8")
    return str(folder / "mine.toml")


def estimation_study(**overrides):
    return run_study(read_study(CONFIGS / "estimation.toml", n=30, **overrides))


def test_scores_match_theory_within_four_standard_errors(tmp_path):
    table, lead = run_study(read_study(written(tmp_path))), np.arange(1, 6)
    least = (1 - 0.64**lead) / 0.36
    for name, phi, mean in [("known", 0.8, 0), ("wrong", 0.5, 1)]:
        rows = table.filter(method=name)
        bias, variance = mean * (1 - phi**lead), least + (0.8**lead - phi**lead) ** 2 / 0.36
        half = stats.norm.ppf(0.975) * np.sqrt((1 - phi ** (2 * lead)) / (1 - phi**2))
        error = stats.norm(bias, np.sqrt(variance))
        coverage = error.cdf(half) - error.cdf(-half)
        for score, expected, spread in [
            ("bias", bias, variance),
            ("mse", variance + bias**2, 2 * variance**2 + 4 * variance * bias**2),
            ("coverage", coverage, coverage * (1 - coverage)),
        ]:
            assert_allclose(rows[f"{score}_se"], np.sqrt(spread / 20_000), rtol=0.06)
            assert (np.abs(rows[score].to_numpy() - expected) < 4 * np.sqrt(spread / 20_000)).all()
        assert_allclose([rows["least_mse"], rows["width"]], [least, 2 * half])


def test_estimation_intervals_close_a_third_of_the_shortfall():
    table = estimation_study(replications=20_000)
    plain, wide = (
        table.filter(method=f"fitted, {kind}")["coverage"].to_numpy()
        for kind in ("normal", "estimation")
    )
    assert len(plain) == 5 and (plain < 0.94).all()
    assert (np.abs(0.95 - wide) <= 2 / 3 * (0.95 - plain)).all()


def test_a_seed_gives_the_same_digits_for_any_chunk_size():
    first, *others = (estimation_study(replications=1234, chunk=x) for x in (1, 700, 5000))
    assert (first["scored"] == 1234).all()
    assert all(first.equals(other) for other in others)
    assert (first["mse"] != estimation_study(replications=1234, seed=1)["mse"]).all()


def test_failed_replications_are_counted_and_left_out():
    point = np.random.default_rng(0).normal(1e9, 1, (10, 2))
    point[[3, 8, 9], 1] = np.nan
    tally, flagged = Tally(2), np.arange(10) < 4
    for rows in (slice(0, 3), slice(3, 4), slice(4, 10)):
        found = Predictions(point[rows], point[rows] - 1, point[rows] + 1, flagged[rows])
        tally.add(np.zeros_like(found.point), found)
    kept = np.delete(point, [3, 8, 9], axis=0)
    assert (tally.scored, tally.failed, tally.flagged) == (7, 3, 3)
    assert_allclose(tally.columns()["bias"], kept.mean(0), rtol=1e-14)
    assert_allclose(tally.columns()["bias_se"], stats.sem(kept), rtol=1e-5)


def test_the_command_gives_a_table_and_a_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command(written(tmp_path), output="table.csv", replications=500)
    table, shown = pl.read_csv("table.csv"), capsys.readouterr().out
    assert table.height == 10 and f"{table['mse'][9]:#.4g} ± {table['mse_se'][9]:#.2g}" in shown
    assert Path("mine.png").read_bytes().startswith(b"\x89PNG")
    by_truth = written(tmp_path, 'plot_by = "truth"' + TEXT)
    command(by_truth, output="-", plot="a.svg", replications=500)
    assert pl.read_csv(io.StringIO(capsys.readouterr().out)).equals(table)
    assert "lead 1" in Path("a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "Unknown key 'horizn'. Did you mean 'horizon'"),
        ("ar = [0.8]", "phi = [0.8]", r"\[\[truth\]\] 1: Unknown key 'phi'"),
        ("mean = 1", "level = 1", r"\[\[method\]\] 2: Unknown key 'level'"),
        ('"known"', '"known"\nordre = [1, 0, 0]', "Unknown key 'ordre'"),
        ("n = 30", "", "lacks n"),
        ("n = 30", "n = [30, 1.5]", "n must be a whole number"),
        ("n = 30", "n = 30\ndf = 2", "df must be"),
        ("n = 30", "n = ", "is not TOML"),
        ("[[truth]]", "[truth]", "two brackets"),
        ("[0.8]", "[1.0]", "not stationary"),
        ("[0.8]", "[[0.8], [0.5]]", "Give one model"),
        ('"wrong"', '"known"', "a name of its own"),
        ('"wrong"', '"wrong"\norder = [1, 0, 0]', "Remove one"),
        ('"known"', '"known"\nintervals = "estimation"', "Add its order"),
        ('"known"', '"known"\nseasonal_order = [0, 1, 1]', "need a period"),
    ],
)
def test_a_faulty_config_is_refused(tmp_path, old, new, message):
    with pytest.raises(jc.InputError, match=message):
        read_study(written(tmp_path, TEXT.replace(old, new)))


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_configs_are_valid_and_documented(path):
    manual = (CONFIGS.parent / "docs" / "studies.md").read_text(encoding="utf-8")
    assert read_study(path).title and f"configs/{path.name}" in manual


def test_an_accelerator_draws_and_scores_the_same_series(tmp_path, monkeypatch):
    study = read_study(written(tmp_path), replications=1200)
    expected = run_study(study, progress=False)
    monkeypatch.setattr("jaxcast.engine.runtime.JOBS_A_CORE", 0)
    with accelerator_form(True):
        found = run_study(study, progress=False)
    assert_allclose(found["mse"], expected["mse"], rtol=1e-12)
