"""Diagnostics, on simulated stocks where the answer is known."""

import runpy

import numpy as np
import pandas as pd
import pytest
from paths import ROOT
from scipy import stats

import yearclass as yc
from yearclass import cli
from yearclass.assessment.diagnostics import residuals, retrospective
from yearclass.storage import fit_folder


def status(result, check):
    return result.checks.set_index("check").status[check]


@pytest.fixture(scope="module")
def surveyed(example_fit):
    """The example with a survey at age too, which starts late, and with M in two blocks."""
    stock, table = example_fit.stock, example_fit.at_age().query("age < 5 and year > 1994")
    numbers = table.assign(n=table.numbers * np.exp(-0.5 * (table.f + table.m))).pivot(
        index="year", columns="age", values="n"
    )
    trawl = yc.Survey(numbers * np.exp(np.random.default_rng(1).normal(0, 0.25, numbers.shape)))
    options = {
        "natural_mortality": {"kind": "blocks", "years": 2022},
        "parameters": {"M_factor_1985": {"fixed": 1}, "beta": {"fixed": 3e-5}},
    }
    return example_fit.update(stock.update(surveys={**stock.surveys, "<trawl>": trawl}), **options)


def test_a_peel_is_the_fit_to_shorter_data(example_fit):
    peel = retrospective.peel(example_fit, 3)[2021]
    short = example_fit.update(example_fit.stock.update(last_year=2021))
    assert peel.objective == pytest.approx(short.objective, abs=1e-5)
    columns = ["estimate", "se_log"]
    np.testing.assert_allclose(
        peel.timeseries().query("year <= 2021")[columns], short.timeseries()[columns], rtol=2e-3
    )


@pytest.mark.parametrize(
    "model",
    [{}, {"recruitment": "random_walk"}, {"reference_points": {"recent_years": 3}}, "penalised"],
    ids=str,
)
def test_a_peels_reference_points_are_those_of_the_fit_to_shorter_data(example_fit, penalised_fit, model):
    fit = penalised_fit if model == "penalised" else example_fit.update(**model)
    last = int(fit.stock.years[-3])
    table = (
        yc.diagnostics.retro(fit, peels=2).peeled_points.query("last_year == @last").set_index("reference")
    )
    short = fit.update(fit.stock.update(last_year=last)).reference_points()[table.index]
    assert len(table) == (2 if model == {"recruitment": "random_walk"} else 6)
    np.testing.assert_allclose(table.estimate, short, rtol=2e-3)
    np.testing.assert_allclose(table.change, short / fit.reference_points()[table.index] - 1, atol=3e-3)


def test_settings_for_years_that_were_peeled_drop_out(surveyed):
    peels = retrospective.peel(surveyed, 4)
    assert all(peel.converged for peel in peels.values())
    assert [peel.degrees_of_freedom - surveyed.degrees_of_freedom for peel in peels.values()] == [
        0,
        0,
        -1,
        -1,
    ]


def test_mohns_rho_leaves_out_a_peel_that_failed(example_fit):
    peels = retrospective.peel(example_fit, 3)
    peels[2022] = yc.Fit(
        peels[2022].design, peels[2022].estimate, peels[2022].verdict._replace(converged=False)
    )

    def ssb(fit, year):
        return fit.timeseries().query(f"quantity == 'ssb' and year == {year}").estimate.item()

    retro = retrospective.retro(example_fit, peels)
    rho = np.mean([ssb(peels[year], year) / ssb(example_fit, year) - 1 for year in (2023, 2021)])
    assert retro.tables["mohn"].iloc[0].tolist() == ["ssb", pytest.approx(rho), 2]
    assert retro.checks[-1].status == "warn"
    notes = yc.Diagnostics(example_fit, None, retro.tables, 1).notes
    assert "2021, 2023" in notes[0]
    assert "2022" in notes[1]


def test_mase_by_hand(example_fit):
    peels, index = retrospective.peel(example_fit, 5), np.log(example_fit.stock.surveys["eggs"].index["all"])
    years = [2021, 2022, 2023, 2024]  # 2020 has no survey
    errors = [index[y] - peels[y - 1].described.predicted.log_indices[0][y - 1985, 0] for y in years]
    expected = np.abs(errors).mean() / index[[2019, *years]].diff().abs().mean()
    assert retrospective.hindcast(example_fit, peels).tables["mase"].mase.item() == pytest.approx(expected)


def test_leaving_a_survey_out_is_the_fit_without_it(surveyed):
    result = yc.diagnostics.leave_out(surveyed).leave_out.set_index("without")
    alone = surveyed.update(surveyed.stock.update(surveys={"eggs": surveyed.stock.surveys["eggs"]}))
    assert result.objective["<trawl>"] == pytest.approx(alone.objective, abs=1e-5)


def test_residuals_of_data_from_the_model_are_standard_normal():
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "varying_m.py"))
    results = [
        yc.diagnostics.residuals(yc.fit(simulated.stock, benchmark["MODEL"]), seed)
        for seed, simulated in enumerate(benchmark["stocks"](12))
    ]
    table = pd.concat(
        [result.one_step.query("not start_up") for result in results]
        + [result.process_residuals for result in results]
    )
    assert table.censored.sum() > 400
    for name, values in table.groupby(["series", "scale"]).residual:
        assert stats.kstest(values, "norm").pvalue > 0.005, name
        assert values.std() == pytest.approx(1, abs=0.1), name
    assert (pd.concat([result.checks for result in results]).status == "pass").mean() > 0.9


def test_a_change_in_catchability_is_flagged(surveyed):
    stock = surveyed.stock
    trawl = stock.surveys["<trawl>"]
    changed = trawl.update(index=trawl.index.mul(np.where(stock.years > 2009, 2.5, 1), axis=0))
    before = yc.diagnostics.residuals(surveyed)
    after = yc.diagnostics.residuals(
        surveyed.update(stock.update(surveys={**stock.surveys, "<trawl>": changed}))
    )
    assert status(before, "Residuals: shift") == "pass"
    assert status(after, "Residuals: shift") == "fail"


@pytest.mark.parametrize(
    ("test", "spoil"),
    [
        ("bias", lambda z: z + 0.5),
        ("spread", lambda z: 1.5 * z),
        ("shift", lambda z: z + np.linspace(-0.7, 0.7, 40)[:, None]),
        ("autocorrelation", lambda z: (z + np.roll(z, 1, axis=0)) / np.sqrt(2)),
    ],
)
def test_each_test_holds_its_level_and_finds_its_fault(test, spoil):
    def p(z):
        year, age = np.indices(z.shape).reshape(2, -1)
        table = pd.DataFrame({"series": "a", "scale": "b", "year": year, "age": age, "residual": z.ravel()})
        return residuals.tests(table).set_index("test").p[test]

    noise = np.random.default_rng(1).normal(size=(150, 40, 5))
    assert 0.01 < np.mean([p(z) < 0.05 for z in noise]) < 0.1
    assert np.median([p(spoil(z)) for z in noise[:9]]) < 0.001


def test_a_profile_has_the_fits_curvature_and_its_parts_add_up(example_fit):
    table = yc.diagnostics.profile(example_fit, "q", points=7).profile.pivot(
        index="estimate", columns="component", values="change"
    )
    total = table.pop("total")
    np.testing.assert_allclose(table.sum(axis=1), total, atol=1e-8)
    np.testing.assert_allclose(total.iloc[2:5], [0.5, 0, 0.5], atol=0.06)
    assert table["survey eggs"].iloc[[0, -1]].sum() > 1


def test_refits_share_the_fits_program(example_fit, new_programs):
    result = yc.diagnose(example_fit, only="retro,jitter,self_test", jitters=4, simulations=12)
    assert "_marginal" not in new_programs
    assert result.jitter.same_optimum.all()
    assert status(result, "Self-test: bias") == status(result, "Self-test: coverage") == "pass"
    assert result.self_test_series.query("quantity == 'ssb' and year == 2024").truth.nunique() == 12


def test_the_command_writes_beside_the_fit_and_a_new_fit_sets_that_aside(
    surveyed, example_fit, tmp_path, capsys
):
    def run(*options):
        with pytest.raises(SystemExit) as stop:
            cli.main(["diagnose", str(tmp_path), *options])
        return stop.value.code

    surveyed.save(tmp_path, report=False)
    of_fit = {path.name for path in tmp_path.iterdir()}
    assert run("--peels", "2", "--jitters", "2", "--simulations", "2", "--profile", "q_eggs") == 0
    written = {path.name for path in tmp_path.iterdir()} - of_fit
    others = ("posterior", "forecast", "productivity", "reference-points", "standardised")
    others += ("comparison", "for-documents")  # `yearclass report` writes these
    assert written == {name for name in fit_folder.NAMES if not name.startswith(others)}
    assert list(pd.read_csv(tmp_path / "mohn.csv")) == ["quantity", "rho", "peels_used"]
    page = (tmp_path / "diagnostics.html").read_text(encoding="utf-8")
    assert page.index("warn above 0.2, fail above 0.3") < page.index("<img")
    assert "<trawl>" not in page
    for options in (["--only", "retor"], ["--peels", "39"], ["--peels", "0"], ["--profile", "nothing"]):
        capsys.readouterr()
        assert run(*options) == 2
        assert capsys.readouterr().err.count("\n") == 1
    with pytest.raises(yc.InputError, match="a different fit"):
        yc.diagnostics.residuals(example_fit).save(tmp_path, report=False)
    with pytest.warns(UserWarning, match="earlier-fit-1"):
        example_fit.save(tmp_path, report=False)
    assert {path.name for path in (tmp_path / "earlier-fit-1").iterdir()} == written
