import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import yearclass as yc
from yearclass.mse.loop import QUANTITIES
from yearclass.mse.running import runner
from yearclass.om import open_loop

SIZE = {"years": 6, "replicates": 8, "seed": 5, "last_tac": 9000, "progress": False}
MEAN = {"kind": "index_mean", "values": 3}


def constant(tac, **options):
    return {"rule": {"kind": "constant", "tac": tac}, **options}


def evaluate(om, **procedures):
    return yc.evaluate(om, procedures, **SIZE)


@pytest.fixture(scope="module")
def om(example_fit):
    last = int(example_fit.stock.years[-1])
    abroad = {"kind": "foreign", "history": dict.fromkeys(range(last - 4, last + 1), 2000), "max_cut": 0.4}
    parts = {"home": {"kind": "unreported", "mean": 1000, "cv": 0.1}, "abroad": abroad}
    return yc.condition(example_fit, max_f=0.8, implementation=parts, recruitment={"autocorrelation": 0.5})


@pytest.fixture(scope="module")
def level(om):
    return float(om.indices["eggs"].dropna().iloc[-3:, 0].mean())


@pytest.fixture(scope="module")
def procedures(level):
    ramp = {"kind": "ramp", "lower": 0, "upper": 3 * level, "tac_upper": 60000}
    return {
        "ramp": {"estimator": MEAN, "rule": ramp, "min_tac": 15000, "max_tac": 25000},
        "none": constant(0, no_removals=True),
        "closed": constant(0),
        "greedy": constant(1e7),
    }


@pytest.fixture(scope="module")
def result(om, procedures):
    return evaluate(om, **procedures)


def plain_loop(om, start, noise, level):
    """One replicate under the ramp, a year at a time."""
    bio, process, cohorts = om.environment.mean, start.recruitment, start.population.cohorts
    m, selectivity, (alpha, beta) = bio.natural_mortality, start.selectivity[0], np.exp(process.shape)
    numbers, z = np.exp(cohorts.log_numbers), cohorts.f[0] + cohorts.biology.natural_mortality
    ssb, deviation = np.exp(start.population.log_ssb[-1]), start.population.deviation
    index, survey = list(om.indices["eggs"].dropna().iloc[:, 0]), start.surveys[0]

    def caught(f, numbers):
        z = f * selectivity + m
        return numbers @ (f * selectivity / z * (1 - np.exp(-z)) * bio.catch_weight[0])

    for year in range(SIZE["years"]):
        draw = {name: x[year] for name, x in noise.items()}
        estimate = np.prod(index[-3:]) ** (1 / 3)
        tac = np.clip(20000 * estimate / level, 15000, 25000)
        left = numbers * np.exp(-z)
        older = np.append(left[:-2], left[-2:].sum()) * np.exp(start.sd_survival * draw["survival"])
        deviation = 0.5 * deviation + np.sqrt(0.75) * process.sd * draw["recruitment"][0]
        numbers = np.append(alpha * ssb / (1 + beta * ssb) * np.exp(deviation), older)
        january = numbers @ (bio.maturity * bio.weight_january)
        home = tac + 1000 + 100 * draw["removal home"][0]
        shortfall = max(home + 2000 - caught(0.8, numbers), 0)
        f = 0.8 if shortfall else brentq(lambda f, n, c: caught(f, n) - c, 0, 1, (numbers, home + 2000))
        z = f * selectivity + m
        mature = numbers * bio.maturity
        mature *= np.exp(-bio.f_before_spawning * f * selectivity - bio.m_before_spawning * m)
        ssb, eggs = mature @ bio.weight, mature @ (bio.female_share * bio.fecundity)
        index.append(eggs / 1e9 * np.exp(survey.log_q + survey.errors.sd * draw["survey eggs"])[0])
        yield {
            "ssb": ssb,
            "ssb_january": january,
            "recruitment": numbers[0],
            "fbar": f * selectivity[list(om.frame.fbar)].mean(),
            "estimate": estimate,
            "tac": tac,
            "catch": home - shortfall + min(shortfall / 2, 800),
            "removals": caught(f, numbers),
            "shortfall": shortfall,
        }


def test_the_loop_matches_plain_numpy_on_the_same_draws(om, result, level):
    data, numbers = result.data.sel(om="base", procedure="ramp"), np.arange(8)
    drawn = om.start(5, numbers), om.noise(5, numbers, 6, {"removal home": 1})
    assert 0 < (data.shortfall[:, 1:] > 0).mean() < 1
    for number in numbers:
        years = list(plain_loop(om, *jax.tree.map(lambda x, at=number: np.asarray(x)[at], drawn), level))
        for name in years[0]:
            assert_allclose(data[name][number, 1:], [year[name] for year in years], rtol=1e-8, err_msg=name)


def test_closures(result):
    data = result.data.isel(om=0, year=slice(1, None))
    none, closed = data.sel(procedure="none"), data.sel(procedure="closed")
    assert all((none[name] == 0).all() for name in ("fbar", "catch", "removals", "shortfall"))
    assert_allclose(closed.removals - closed.catch, 2000)
    assert (none.ssb > closed.ssb).all()


def test_no_removals_is_the_unfished_projection(om, result):
    above = result.data.ssb.sel(om="base", procedure="none") > om.references["limit"]
    assert_array_equal(open_loop.chance_of_rebuilding(om, 5, 8)[:7], above.mean("replicate"))


def test_a_tac_beyond_the_stock_is_capped_and_reported(result):
    data = result.data.sel(om="base", procedure="greedy").isel(year=slice(1, None))
    assert_allclose(data.fbar, data.fbar[:, :1].to_numpy() * np.ones(6))
    assert (data.fbar <= 0.8 + 1e-12).all()
    assert_allclose(data.removals + data.shortfall, 1e7 + 3000, atol=500)
    assert result.status().set_index("procedure").f_capped[["none", "greedy"]].tolist() == [0, 8]


def test_order_subset_and_chunks_change_nothing(om, procedures, result):
    chosen = {name: procedures[name] for name in ("greedy", "ramp")}
    plan = runner.Plan(procedures=chosen, years=6, replicates=15, seed=5, last_tac=9000)
    oms = {"other": replace(om, future=om.future.update(max_f=2)), "base": om}
    small, whole = (runner.run(runner.prepare(oms, plan), runner.Execution(chunk=size)) for size in (8, 15))
    for name in QUANTITIES:
        assert_allclose(small[name], whole[name], rtol=1e-10)
        assert_array_equal(small[name][1, :, :8], result.data[name].sel(om="base", procedure=list(chosen)))


def test_own_functions_match_the_built_in_parts(om, result, level):
    def in_jax(observed):
        index = observed.indices["eggs"]
        return jnp.exp(jnp.log(index[jnp.nonzero(~jnp.isnan(index[::-1]), size=3)[0] * -1 - 1]).mean())

    @yc.plain_python
    def in_python(observed):
        return math.prod([x for x in observed.indices["eggs"] if not math.isnan(x)][-3:]) ** (1 / 3)

    limits = {"min_tac": 15000, "max_tac": 25000}
    custom = evaluate(
        om,
        jax=yc.Procedure(estimator=in_jax, rule=lambda x, _: 20000 * x / level, **limits),
        python=yc.Procedure(
            estimator=in_python, rule=yc.plain_python(lambda x, _: 2e4 * x / level), **limits
        ),
    )
    for tacs in custom.data.tac[0]:
        assert_allclose(tacs, result.data.tac.sel(om="base", procedure="ramp"), rtol=1e-10)


def test_a_failing_rule_keeps_the_last_tac_and_is_counted(om):
    @yc.plain_python
    def rule(estimate, observed):
        return float(observed.last_tac) + 100 / int(observed.year != om.last_year + 3)

    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        result = evaluate(om, own={"rule": rule})
    assert result.data.tac[0, 0, 0].values.tolist() == [9000, 9100, 9200, 9200, 9300, 9400, 9500]
    assert result.data.failed.sum(["om", "procedure", "replicate"]).values.tolist() == [0, 0, 0, 8, 0, 0, 0]
    assert "last year's stood" in result.notes[0]


def test_a_population_that_breaks_down_has_no_catch_and_no_scores(om):
    def start(seed, numbers):
        drawn = om.start(seed, numbers)
        return drawn._replace(selectivity=jnp.array(drawn.selectivity).at[2].set(jnp.nan))

    result = evaluate(replace(om, start=start), fixed=constant(5000))
    assert result.status().broke_down.item() == 1
    assert result.data.catch[0, 0, 2, 1:].isnull().all()
    assert result.data.value.isnull().all()


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x, _: 1.0 if x > 2 else 0.0, "can't be compiled.*plain_python"),
        (lambda x, _: np.log(x), "can't be compiled"),
        (lambda _, observed: observed.catch, "return one number"),
        (lambda x, _: None, "return one number"),
        (lambda x: x, r"must take \(estimate, observed\)"),
    ],
)
def test_a_function_that_cannot_serve_gets_a_clear_error(om, rule, message):
    with pytest.raises(yc.InputError, match=f"procedures.own: rule: .*{message}"):
        evaluate(om, own={"rule": rule})
