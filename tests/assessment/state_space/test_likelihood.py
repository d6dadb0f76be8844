"""The joint density, against the same model written plainly with SciPy's distributions."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import yearclass as yc
from yearclass.assessment.state_space import likelihood, series, simulation
from yearclass.assessment.state_space.design import design

YEARS, AGES = np.arange(2001, 2009), np.arange(2, 7)
RNG = np.random.default_rng(1)


def table(low, high, ages=AGES):
    return pd.DataFrame(RNG.uniform(low, high, (len(YEARS), len(ages))), YEARS, ages)


def by_year(values):
    return pd.Series(values, dtype=float)


INDEX = table(5, 9, [2, 3, 4, 5])
INDEX.loc[2003, 3], INDEX.loc[2005, 2] = np.nan, 0.0
STOCK = yc.Stock(
    fleets={
        "nets": yc.Fleet(
            table(10, 90),
            table(0.5, 2),
            lower=by_year({2001: 100, 2002: 150}),
            upper=by_year({2001: 200, 2003: 180}),
            total=by_year({2004: 140, 2005: 160, 2006: 170}),
            total_sd=by_year({2004: 0, 2005: 0.2}),
        )
    },
    surveys={
        "a": yc.Survey(INDEX, 0.3, plus_group=True),
        "b": yc.Survey(table(1, 2, [0])[0], 0.7, "biomass"),
    },
    natural_mortality=table(0.1, 0.4),
    maturity=table(0.2, 1),
    weight=table(0.5, 2),
    f_before_spawning=0.2,
    m_before_spawning=0.4,
    covariates={"seals": table(-1, 3, [0])[0]},
)
SURVEY = {"a": {"catchability": {"all": "2-5"}, "power": [2], "correlation": [2, "3-4"]}}


def evaluate(model, seed):
    laid_out, rng = design(STOCK, model.update(surveys=SURVEY)), np.random.default_rng(seed)
    structure, theta = laid_out.structure, rng.uniform(-0.5, 0.3, len(laid_out.parameters))
    width = structure.width - 5
    states = np.hstack([rng.normal(4.5, 0.2, (8, 5)), rng.normal(-1, 0.2, (8, width))])
    padded = np.vstack([states, np.zeros((2, 5 + width))])
    later = np.stack([padded[y + 1 : y + 1 + structure.lag] for y in range(8)])
    terms = jax.jit(jax.vmap(lambda *year: likelihood.term(structure, theta, *year)))(
        states, later, laid_out.data
    )
    return (
        float(terms.sum()),
        {p.natural_name: p.natural(x) for p, x in zip(laid_out.parameters, theta, strict=True)},
        states,
    )


def ar_covariance(sd, steps):
    position = np.append(0, np.cumsum(steps))
    return sd**2 * 0.5 ** np.abs(position[:, None] - position)


def common(p, n, f, m, recruits):
    """The log density of the numbers and the surveys. `recruits` gives their mean log from SSB."""
    z, weight = f + m, STOCK.weight.to_numpy()
    ssb = (n * np.exp(-0.2 * f - 0.4 * m) * STOCK.maturity.to_numpy() * weight).sum(axis=1)
    left = n * np.exp(-z)
    left[:, -2] += left[:, -1]
    total = stats.norm.logpdf(np.log(n[1:, 1:]), np.log(left[:-1, :-1]), p["sd_survival"]).sum()
    total += stats.norm.logpdf(np.log(n[1:, 0]), recruits(ssb[[0, 0, 1, 2, 3, 4, 5]]), p["sd_recruit"]).sum()
    seen = n * np.exp(-0.3 * z)
    mean = np.log(
        p["q_a"] * np.column_stack([seen[:, 0] ** p["power_a"], seen[:, 1:3], seen[:, 3:].sum(axis=1)])
    )
    covariance = ar_covariance(p["sd_index_a"], [p["step_index_a_1"], *[p["step_index_a_2"]] * 2])
    for row, row_mean in zip(INDEX.to_numpy(), mean, strict=True):
        k = row > 0
        total += stats.multivariate_normal.logpdf(np.log(row[k]), row_mean[k], covariance[np.ix_(k, k)])
    biomass = p["q_b"] * (n * np.exp(-0.7 * z) * weight).sum(axis=1)
    return (
        total
        + stats.norm.logpdf(np.log(STOCK.surveys["b"].index["all"]), np.log(biomass), p["sd_index_b"]).sum()
    )


@pytest.mark.parametrize("correlation", ["none", "equal", "ar1"])
def test_f_by_age_with_catch_at_age_and_ar1_mortality(correlation):
    model = yc.StateSpace(
        recruitment="ricker",
        f_states=[3, 4, "5-6"],
        f_sd=[3, "4-6"],
        f_correlation=correlation,
        catch="at_age",
        catch_correlation="ar",
        catch_scaling={"years": "2002-2003", "ages": "3-4", "each_year": False},
        natural_mortality={"kind": "ar1", "ages": {"young": 2, "old": "5-6"}, "estimate_level": True},
    )
    ours, p, states = evaluate(model, 1)
    n, f, m = (
        np.exp(states[:, :5]),
        np.exp(states[:, [5, 5, 6, 7, 7]]) * [0, 1, 1, 1, 1],
        STOCK.natural_mortality.to_numpy().copy(),
    )
    total = 0.0
    for column, group, ages in ((8, "young", [0]), (9, "old", [3, 4])):
        m[:, ages] *= p[f"M_factor_{group}"] * np.exp(p[f"sd_M_{group}"] * states[:, [column]])
        rho = p[f"rho_M_{group}"]
        covariance = rho ** np.abs(YEARS[:, None] - YEARS) / (1 - rho**2)
        total += stats.multivariate_normal.logpdf(states[:, column], cov=covariance)
    apart, sd = (
        np.abs(np.arange(3)[:, None] - np.arange(3)),
        np.array([p["sd_F_1"], p["sd_F_2"], p["sd_F_2"]]),
    )
    matrix = p.get("rho_F", 0.0) ** (apart if correlation == "ar1" else apart > 0)
    total += stats.multivariate_normal.logpdf(
        np.diff(states[:, 5:8], axis=0), cov=np.outer(sd, sd) * matrix
    ).sum()
    catch = n * f / (f + m) * (1 - np.exp(-f - m))
    catch[1:3, 1:3] /= p["scale_2002-2003_age_3-4"]
    residuals = np.log(STOCK.fleets["nets"].numbers.to_numpy()[:, 1:] / catch[:, 1:])
    covariance = ar_covariance(p["sd_catch"], [p["step_catch"]] * 3)
    total += stats.multivariate_normal.logpdf(residuals, cov=covariance).sum()
    total += common(p, n, f, m, lambda ssb: np.log(p["alpha"] * ssb) - p["beta"] * ssb)
    assert ours == pytest.approx(-total, rel=1e-10)


def shift(kind, p, states):
    if kind == "blocks":
        return np.log(np.where(YEARS < 2004, p["M_factor_2001"], p["M_factor_2004"]))
    if kind == "spline":
        return np.interp(YEARS, [2001, 2008], np.log([p["M_factor_2001"], p["M_factor_2008"]]))
    if kind == "covariate":
        return np.log(p["M_factor"]) + p["slope_M"] * stats.zscore(
            STOCK.covariates["seals"].to_numpy(), ddof=1
        )
    return p["sd_M"] * states[:, 6] if kind == "random_walk" else np.full(8, np.log(p["M_factor"]))


@pytest.mark.parametrize(
    "mortality",
    [
        {"kind": "constant"},
        {"kind": "blocks", "years": 2004},
        {"kind": "spline", "knots": 2},
        {"kind": "covariate", "covariate": "seals"},
        {"kind": "random_walk"},
    ],
    ids=lambda options: options["kind"],
)
def test_separable_f_with_every_kind_of_total_catch(mortality):
    model = yc.StateSpace(
        selectivity_plateau=3,
        selectivity_blocks=2005,
        composition_sd=["2-5"],
        bound_sd=0.3,
        natural_mortality=mortality,
    )
    ours, p, states = evaluate(model, 2)
    n, f = np.exp(states[:, :5]), np.exp(states[:, [5] * 5])
    f[:, 0] *= np.where(YEARS < 2005, p["sel_2_2001"], p["sel_2_2005"])
    m = STOCK.natural_mortality.to_numpy() * np.exp(shift(mortality["kind"], p, states))[:, None]
    total = stats.norm.logpdf(np.diff(states[:, 5]), 0, p["sd_F"]).sum()
    total += stats.norm.logpdf(np.diff(states[:, 6:], axis=0, prepend=0)).sum()
    fleet, catch = STOCK.fleets["nets"], n * f / (f + m) * (1 - np.exp(-f - m))
    logs = np.log((catch * fleet.weight.to_numpy()).sum(axis=1))
    bounds = np.log([[100, 200], [150, np.inf], [1e-300, 180]])
    total += np.log(np.diff(stats.norm.cdf(bounds, logs[:3, None], 0.3))).sum()
    total += stats.norm.logpdf(np.log([140, 160, 170]), logs[3:6], [0.3, 0.2, p["sd_catch"]]).sum()
    for age in range(4):
        observed, predicted = (
            np.log(x[:, age] / x[:, age + 1 :].sum(axis=1)) for x in (fleet.numbers.to_numpy(), catch)
        )
        total += stats.norm.logpdf(observed, predicted, p["sd_crl"]).sum()
    total += common(p, n, f, m, lambda ssb: np.log(p["alpha"] * ssb / (1 + p["beta"] * ssb)))
    assert ours == pytest.approx(-total, rel=1e-10)


def test_simulated_errors_have_the_likelihoods_covariances():
    model = yc.StateSpace(
        recruitment="constant",
        f_states=[3, 4, "5-6"],
        catch="at_age",
        surveys=SURVEY,
        natural_mortality={"kind": "ar1"},
    )
    laid_out = design(STOCK, model)
    theta = np.array([0.7 if name.startswith("atanh") else -0.5 for name in laid_out.names])
    sd, rho, states = np.exp(-0.5), np.tanh(0.7), np.zeros((8, 9))
    drawn = simulation.simulate(laid_out, theta, states, 150, 1, simulation.PROCESSES)
    changes = np.vstack([np.diff(simulated.states[:, 5:8], axis=0) for simulated in drawn])
    np.testing.assert_allclose(
        np.cov(changes.T), sd**2 * rho ** np.abs(np.subtract.outer(range(3), range(3))), atol=0.05
    )
    assert np.var([simulated.states[:, 8] for simulated in drawn]) == pytest.approx(
        1 / (1 - rho**2), rel=0.15
    )
    errors = [
        np.log(simulated.stock.surveys["a"].index) - simulated.truth.predicted.log_indices[0]
        for simulated in drawn
    ]
    np.testing.assert_allclose(pd.concat(errors).cov(), ar_covariance(sd, [sd] * 3), atol=0.05)
    predicted = series.describe(laid_out, theta, drawn[0].states).predicted
    np.testing.assert_array_equal(predicted.at_age, drawn[0].truth.predicted.at_age)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fishing": "separable", "f_states": [3]}, 'f_states: this needs fishing = "by_age"'),
        ({"f_states": ["3-4", "5-6"], "f_sd": [3, "4-6"]}, "ages 3-4 share an F"),
        ({"f_states": ["5-6"], "fbar_ages": "2-3"}, "outside the fished ages"),
        ({"selectivity_blocks": 1990}, "1990 is outside the years"),
        ({"catch_scaling": {"years": 2001}}, "2001 has bounds"),
        ({"catch_scaling": [{"years": 2005}, {"years": "2005-2006"}]}, "2005 is scaled twice"),
        ({"natural_mortality": {"kind": "blocks"}}, "'years' is missing"),
        ({"natural_mortality": {"kind": "covariate", "covariate": "seal"}}, "did you mean 'seals'"),
        ({"natural_mortality": {"kind": "ar1", "ages": [2, "2-3"]}}, "at most one group"),
        ({"parameters": {"sd_M": {"fixed": 0.1}}}, "no parameter 'sd_M'"),
        ({"parameters": {"sd_F": {"fixed": -1}}}, "give a value above 0"),
        ({"parameters": {"sd_F": {"same_as": "sel_2"}}, "selectivity_plateau": 3}, "another scale"),
    ],
)
def test_options_that_do_not_suit_the_stock_are_refused(options, message):
    with pytest.raises(yc.InputError, match=message):
        design(STOCK, yc.StateSpace(**options))
