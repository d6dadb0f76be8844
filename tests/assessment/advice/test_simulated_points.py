"""Reference points by simulation, against eqsim, SciPy's optimisers, equilibria and a plain loop."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import least_squares
from sources import source_named

import yearclass as yc
from yearclass.assessment.advice import f_scans
from yearclass.assessment.advice.f_scans import Draws, Scanner, YieldCurve
from yearclass.assessment.advice.point_inputs import Inputs
from yearclass.assessment.advice.point_options import Request
from yearclass.assessment.estimation import stock_recruit
from yearclass.assessment.estimation.stock_recruit import Pairs
from yearclass.om.references import stochastic

SMALL = {"replicates": 50, "years": 40, "kept_years": 20, "f_steps": 30}
FORMS = {
    "ricker": lambda a, b, ssb: a * ssb * np.exp(-b * ssb),
    "beverton_holt": lambda a, b, ssb: a * ssb / (1 + b * ssb),
    "segmented": lambda a, b, ssb: a * np.minimum(ssb, b),
}
ALLOWED = {"f_msy": 0.02, "f_lower": 0.01, "f_upper": 0.015, "f_p05": 0.025, "f_lim": 0.02}


@pytest.fixture(scope="module")
def cod(shared):
    return yc.fit(*yc.read_assessment(shared("sam/nscod")))


@pytest.fixture(scope="module")
def eqsim(shared):
    return json.loads(shared("advice/eqsim.json").read_text())


@pytest.fixture(scope="module")
def small(example_fit):
    return yc.reference_points(example_fit, **SMALL)


@pytest.mark.optimised
@pytest.mark.parametrize("case", ["all_years", "recent"])
def test_the_points_of_cod_are_eqsims(cod, eqsim, case):
    theirs, (first, last) = eqsim[case], eqsim[case]["settings"]["ssb_years"]
    result = yc.reference_points(
        cod, curves=theirs["settings"]["models"], pair_years=f"{first}-{last}", b_lim=117000, ssb_sd=0.2
    )
    ours = result.points.rename({"f_msy_lower": "f_lower", "f_msy_upper": "f_upper"})
    for name, allowed in ALLOWED.items():
        assert ours[name] == approx(np.mean(theirs["by_seed"][name]), abs=allowed), name
    assert ours["msy"] == approx(np.mean(theirs["by_seed"]["msy"]), 0.04)
    assert ours["b_pa"] == ours["msy_btrigger"] == approx(theirs["settings"]["b_pa"])
    curves, best = (
        result.curves().set_index("curve"),
        theirs["fits"].get("segmented_global", theirs["fits"]["segmented"]),
    )
    for name, fit in {"segmented": best, "segmented_at_b_lim": theirs["fit_with_break_at_b_lim"]}.items():
        assert list(curves.loc[name, ["a", "sigma"]]) == approx([fit["a"], fit["sigma"]], 1e-5)


@pytest.mark.optimised
def test_without_noise_cod_settles_where_it_does_in_eqsim(cod, eqsim):
    request = Request(mean_biology=True, mean_selectivity=True, replicates=20)
    inputs = Inputs.of(cod, request)
    curves = stock_recruit.fitted(inputs.pairs, ["segmented"], np.ones((20, 51)))
    futures = Draws(inputs, request).futures(curves._replace(sigma=np.zeros(20)), advice_error=False)
    for name, trigger in {"without_rule": 0, "with_rule": 162580.6}.items():
        theirs = pd.DataFrame(eqsim["all_years"]["no_noise"][name])
        ours = Scanner(inputs, request, futures, 1.0, trigger).at(theirs.f)
        assert ours[theirs.columns].to_numpy() == approx(theirs.to_numpy(), 1e-5)


@pytest.mark.optimised
def test_straight_lines_are_not_left_to_set_msy(cod):
    """Recruitment rises with SSB all through these years."""
    options = {"pair_years": "1988-2013", "b_lim": "none", "replicates": 250}
    averaged, segmented = (
        yc.reference_points(cod, **options),
        yc.reference_points(cod, curves="segmented", **options),
    )
    assert averaged.points.msy == segmented.points.msy
    assert "all take the segmented curve" in " ".join(averaged.notes)
    with pytest.raises(yc.InputError, match=r"straight line.*no MSY"):
        yc.reference_points(cod, curves="ricker", **options)


def test_a_capped_range_is_read_from_eqsims_curve(eqsim):
    scan = eqsim["recent"]["curves_seed_1_advice_error_no_rule"]
    curve = YieldCurve.of(np.array(scan["f"]), np.array(scan["landings_median"]))
    assert curve.range_for(curve.at(0.25))[0] == approx(0.198, abs=0.001)
    theirs = [eqsim["recent"]["by_seed"][name][0] for name in ("f_msy", "f_lower", "f_upper")]
    assert [curve.f_msy, *curve.range_for(curve.highest_median)] == approx(theirs, abs=0.003)
    risks = pd.DataFrame({"f": scan["f"], "risk": scan["p_below_blim"]})
    assert f_scans.f_at_risk(risks, 0.05) == approx(
        eqsim["recent"]["by_seed"]["f_p05_without_rule"][0], abs=1e-4
    )


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from(list(FORMS)))
def test_no_search_finds_a_better_curve(seed, name):
    random = np.random.default_rng(seed)
    ssb = random.lognormal(0, 0.6, 14)
    recruits = FORMS[name](2, random.uniform(0.1, 1.5), ssb) * random.lognormal(0, 0.5, 14)
    counts = stock_recruit.resamples(random.uniform(size=(1, 14)))
    ours = stock_recruit.fitted(Pairs(np.arange(14), ssb, recruits), [name], counts)

    def residuals(parameters):
        return np.sqrt(counts[0] / 14) * np.log(recruits / FORMS[name](*parameters, ssb))

    assert counts.sum() == 14
    assert np.linalg.norm(residuals(np.ravel(ours.a_and_b))) == approx(ours.sigma[0])
    searches = [
        least_squares(residuals, [2, b], bounds=(1e-9, 30)) for b in np.quantile(ssb, [0.1, 0.4, 0.6, 0.9])
    ]
    assert ours.sigma[0] <= min(np.linalg.norm(search.fun) for search in searches) + 1e-7


@pytest.mark.parametrize(("lag", "measure"), [(0, "ssb"), (3, "ssb_january")])
def test_the_projection_of_two_fleets_is_that_of_a_plain_loop(penalised_fit, lag, measure):
    request, random = Request(ssb_cv=0.2, curves="ricker", **SMALL), np.random.default_rng(2)
    inputs = Inputs.of(penalised_fit, request)
    biology, selectivity, _, mean_recruitment = inputs.schedules
    biology = biology._replace(
        natural_mortality=biology.natural_mortality * random.uniform(0.8, 1.2, biology.weight.shape),
        f_before_spawning=0 * biology.weight + 0.4,
        m_before_spawning=0 * biology.weight + 0.3,
        landing_weight=1.1 * biology.catch_weight,
    )
    landed, draws = random.uniform(size=selectivity.shape), Draws(inputs, request)
    curves = stock_recruit.fitted(inputs.pairs, ["ricker"], draws.resamples)
    futures, trigger = draws.futures(curves, advice_error=True), 2 * inputs.ssb.max()
    schedules = stochastic.Schedules(biology, selectivity, landed, mean_recruitment)
    ours = stochastic.project(stochastic.Frame(True, lag, measure, 20), schedules, 0.3, trigger, futures)

    def ssb_of(numbers, year, f, m):
        if measure == "ssb_january":
            return (numbers * biology.maturity[year] * biology.weight_january[year]).sum(axis=-1)
        return (numbers * biology.maturity[year] * biology.weight[year] * np.exp(-0.4 * f - 0.3 * m)).sum(
            axis=-1
        )

    f, m = 0.3 * selectivity.mean(axis=0).sum(axis=0), biology.natural_mortality.mean(axis=0)
    numbers = mean_recruitment * np.exp(f + m - np.cumsum(f + m))
    numbers[-1] /= 1 - np.exp(-f[-1] - m[-1])
    start = numbers * biology.maturity.mean(axis=0) * biology.weight_january.mean(axis=0)
    ssbs, landings, (a, b) = [start.sum()] * lag, [], (values[7] for values in curves.a_and_b)
    for e, u, v, year, fishery in zip(*(table[7] for table in futures[2:]), strict=True):
        numbers[0] = 0
        numbers[0] = FORMS["ricker"](a, b, ssbs[-lag] if lag else ssb_of(numbers, year, f, m)) * np.exp(e)
        ssbs.append(ssb_of(numbers, year, f, m))
        by_fleet = 0.3 * min(1, ssbs[-1] * np.exp(v) / trigger) * np.exp(u) * selectivity[fishery]
        f, m = by_fleet.sum(axis=0), biology.natural_mortality[year]
        caught = numbers * by_fleet / (f + m) * (1 - np.exp(-f - m))
        landings.append((caught * landed[fishery] * biology.landing_weight[year]).sum())
        left = numbers * np.exp(-f - m)
        numbers = np.concatenate([[0], left[:-2], [left[-2:].sum()]])
    assert np.asarray(ours["ssb"][7]) == approx(ssbs[-20:])
    assert np.asarray(ours["landings"][7]) == approx(landings[-20:])


def test_the_errors_have_their_sds_and_autocorrelations(example_fit):
    request = Request(**SMALL | {"replicates": 1000}, autocorrelation=0.6, trim=2, f_cv=0.3, f_phi=0.5)
    inputs = Inputs.of(example_fit, request)
    draws = Draws(inputs, request)
    curves = stock_recruit.fitted(inputs.pairs, ["segmented"], draws.resamples)
    futures = draws.futures(curves, advice_error=True)
    u, e = futures.advice_error, futures.recruitment_error / curves.sigma[:, None]
    assert (u[:, 1:] - 0.5 * u[:, :-1]).std() == approx(0.3, 0.02)
    assert u[:, 0].std() == approx(0.3 / np.sqrt(0.75), 0.07)
    assert np.corrcoef(e[:, 1:].ravel(), e[:, :-1].ravel())[0, 1] == approx(0.6, abs=0.02)
    assert (np.abs(e) > 2 - 1e-9).mean() == approx(0.0455, abs=0.006) and np.abs(e).max() == approx(2)
    assert np.bincount(futures.biology_year.ravel()) / u.size == approx(0.2, abs=0.01)


def test_each_override_stands_and_the_later_steps_follow(example_fit, small):
    b_lim, f_msy = small.points.b_lim, small.chain["f_msy_uncapped"]
    assert small.points.b_pa == approx(
        b_lim
        * np.exp(
            1.645
            * example_fit.timeseries()
            .query(f"quantity == '{example_fit.basis.options.measure}'")
            .se_log.iloc[-1]
        )
    )
    options = {"b_pa_times": 1.4, "f_lim": 0.9, "f_pa": "f_lim", "f_sd": 0.2, "f_p05": 0.6 * f_msy}
    result = yc.reference_points(example_fit, **SMALL, **options)
    points, scan = result.points, result.scans().query("scan == 'f_msy'")
    assert [points.b_pa, points.f_pa] == approx([1.4 * b_lim, 0.9 * np.exp(-1.645 * 0.2)])
    assert points.f_msy == points.f_msy_upper == 0.6 * f_msy
    at_lower, at_cap = np.interp([points.f_msy_lower, points.f_msy], scan.f, scan.catch)
    assert at_lower / at_cap == approx(0.95, abs=0.01)
    assert result.table().set_index("name").method["f_lim"].startswith("given")
    uncapped = yc.reference_points(example_fit, **SMALL, **options, cap=False, b_lim="lowest").points
    assert (uncapped.f_msy, uncapped.b_lim) == (f_msy, small.pairs().query("used").ssb.min())


def test_the_trigger_rises_only_after_five_years_at_f_msy(example_fit, small):
    recent, options = small.chain.inputs.fbar.iloc[-5:].max(), {"msy_btrigger": "percentile", "b_pa": 2.0}
    for f_msy in (0.99 * recent, 1.01 * recent):
        chain = yc.reference_points(example_fit, **SMALL, **options, b_lim=1.0, f_msy=f_msy, max_f=1).chain
        assert chain["msy_btrigger"] == (
            min(chain["ssb_p05_at_f_msy"], chain["ssb_p05_now"]) if f_msy > recent else 2
        )


def test_points_that_do_not_exist_are_missing_and_explained(example_fit, small):
    result = yc.reference_points(example_fit, **SMALL, b_lim="none")
    assert list(result.points.index[result.points.isna()]) == ["b_lim", "f_p05", "f_pa", "f_lim"]
    assert result.points.b_pa == small.pairs().query("used").ssb.min()
    result = yc.reference_points(example_fit, **SMALL, b_lim=100 * small.points.b_lim)
    assert np.isnan(result.points.f_p05) and "No F is precautionary" in " ".join(result.notes)


@pytest.mark.parametrize("name", ["penalised", "state_space_posterior"])
def test_each_kind_of_source_has_the_risk_that_defines_its_points(name, request):
    result = yc.reference_points(source_named(name, request), **SMALL, b_lim="lowest")
    points, scans = result.points, result.scans().set_index("scan")
    assert 0 < points.f_msy_lower < points.f_msy <= points.f_msy_upper <= points.f_p05
    for point, risk in {"f_p05": 0.05, "f_lim": 0.5}.items():
        assert np.interp(points[point], scans.f[point], scans.risk[point]) == approx(risk)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b_lim": 5, "b_pa": 4}, "b_lim, 5, is above b_pa, 4"),
        ({"b_pa": 4}, r"is above b_pa, 4; .*b_lim is the break"),
        ({"pair_years": "2015-2024"}, "no pair for 2024.*choose from 1985-2023"),
        ({"pair_years": "2001-2003"}, "only 3 pairs"),
        ({"pair_years": list(range(1990, 2010, 2))}, "give autocorrelation as a number"),
        ({"biology_years": "2020-2026"}, "2025-2026 was not assessed"),
        ({"b_lim": {"year": 1900}}, "1900 was not assessed"),
        ({"curves": "ricker,segmentd"}, "did you mean 'segmented'"),
        ({"curves": "ricker", "breakpoint": "b_lim"}, "breakpoint is for the segmented curve"),
        ({"f_sd": 0.2}, "f_sd has no effect"),
    ],
)
def test_bad_input_is_refused(example_fit, options, message):
    with pytest.raises(yc.InputError, match=message):
        yc.reference_points(example_fit, **options)


def test_the_command_saves_points_that_an_operating_model_takes(example_fit, small, run, tmp_path):
    example_fit.save(tmp_path / "fit", report=False)
    (tmp_path / "small.toml").write_text("\n".join(f"{name} = {value}" for name, value in SMALL.items()))
    status, printed, _ = run(f"reference-points {tmp_path / 'fit'} --options {tmp_path / 'small.toml'}")
    folder = tmp_path / "fit" / "reference-points"
    assert status == 0 and "f_msy_upper" in printed
    assert list(pd.read_csv(folder / "reference_points.csv")) == ["name", "value", "method"]
    assert (folder / "report.html").read_text("utf-8").count("<img") == 4
    for points in (folder, small):
        references = yc.condition(example_fit, points=points).references
        assert {name: references[name] for name in small.points.index} == approx(small.points.to_dict())
    status, _, errors = run(f"reference-points {tmp_path / 'fit'} --b-lim year=2000 --b-pa 1")
    assert status == 2 and "the SSB of 2000" in errors
