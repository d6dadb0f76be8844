"""A NumPy baseline for the closed loop: the mackerel study's base model under the rule HCR4.

The first axis of each array is the replicate. Given the same starting states and random draws as
yearclass's loop, it gives the same numbers.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from yearclass.mse.implementation import Foreign, Unreported, fit_autoregression
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import Replicate
from yearclass.runtime.arrays import Array


def _solve_f(biomass: Array, selectivity: Array, m: Array, wanted: Array, max_f: float) -> np.ndarray:
    """Solve the Baranov equation for the F that takes the `wanted` catch, up to `max_f`.

    Newton's method starts from the harvest rate.
    """
    f = np.minimum(wanted / (biomass * selectivity).sum(axis=1), max_f)
    for _ in range(50):
        z = m + f[:, None] * selectivity
        left = np.exp(-z)
        alive = (1 - left) / z
        per_f = (biomass * selectivity * alive).sum(axis=1)
        slope = per_f + f * (biomass * selectivity**2 * (left - alive) / z).sum(axis=1)
        before, f = f, np.clip(f + (wanted - f * per_f) / slope, 0, max_f)
        if np.abs(f - before).max() < 1e-9:
            break
    return f


def run(
    om: OperatingModel, rule: tuple[float, float, float], start: Replicate, noise: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Project every replicate, and return each series by replicate and year.

    `rule` holds the ramp's lower and upper control points and its highest TAC.
    """
    mean, process, survey = om.environment.mean, start.recruitment, start.surveys[0]
    canada, us = om.implementation["canada"], om.implementation["us"]
    assert isinstance(canada, Unreported) and isinstance(us, Foreign)
    assert us.max_catch is not None and us.max_growth is not None
    us_catches = [us.history[year] for year in range(min(us.history), om.last_year + 1)]
    us_mean, us_phi, us_sd = fit_autoregression(np.array(us_catches))
    cohorts, m, selectivity = start.population.cohorts, mean.natural_mortality, start.selectivity[:, 0]
    numbers, z = np.exp(cohorts.log_numbers), cohorts.f[:, 0] + cohorts.biology.natural_mortality
    ssb = np.exp(start.population.log_ssb[:, -1])
    (alpha, beta), rho = np.exp(process.shape.T), process.autocorrelation
    index = list(np.tile(next(iter(om.indices.values())).dropna().to_numpy()[-3:], len(ssb)))
    abroad, share = np.full(len(ssb), us.history[om.last_year]), 0.0
    extinct, records = np.zeros(len(ssb), bool), []
    for year in range(noise["recruitment"].shape[1]):
        draw = {purpose: draws[:, year] for purpose, draws in noise.items()}

        def varied(name: str, purpose: str, draw: dict[str, np.ndarray] = draw) -> np.ndarray:
            root, low, high = (np.squeeze(part) for part in om.environment.variation[name])
            return np.clip(np.squeeze(getattr(mean, name)) + draw[purpose] @ root.T, low, high)

        weight, january, catch_weight = (
            varied(name, "weight") for name in ("weight", "weight_january", "catch_weight")
        )
        maturity, females = varied("maturity", "maturity"), varied("female_share", "sex ratio")
        estimate = np.exp(np.log(index[-3:]).mean(axis=0))
        tac = rule[2] * np.clip((estimate - rule[0]) / (rule[1] - rule[0]), 0, 1)

        left = numbers * np.exp(-z)
        older = np.column_stack([left[:, :-2], left[:, -2:].sum(axis=1)]) * np.exp(
            start.sd_survival * draw["survival"]
        )
        expected = np.log(alpha * ssb / (1 + beta * ssb)) - process.correction
        deviation = rho * (np.log(numbers[:, 0]) - expected)
        deviation += np.sqrt(1 - rho**2) * process.sd * draw["recruitment"][:, 0]
        extinct = extinct | (ssb < process.extinction_ssb)
        numbers = np.column_stack([np.where(extinct, 1.0, np.exp(expected + deviation)), older])
        ssb_january = (numbers * maturity * january).sum(axis=1)

        extra = canada.mean[min(year, len(canada.mean) - 1)]
        home = tac + extra * np.maximum(1 + canada.cv * draw["removal canada"][:, 0], 0)
        most = np.minimum(us.max_catch, us.max_growth * abroad)
        abroad = us_mean + us_phi * (abroad - us_mean) + us_sd * draw["removal us"][:, 0]
        abroad = np.minimum(np.clip(abroad, *np.outer(us.biomass_share, ssb_january)), most)
        step = draw["removal us"][:, 1]
        share = (
            np.clip(share + us.share_sd * step, *us.share)
            if year
            else np.interp(ndtr(step), [0, 1], us.share)
        )
        wanted = home + share * abroad

        f = _solve_f(numbers * catch_weight, selectivity, m, wanted, om.future.max_f)[:, None] * selectivity
        z = f + m
        removals = (numbers * catch_weight * f / z * (1 - np.exp(-z))).sum(axis=1)
        shortfall = np.maximum(wanted - removals, 0)
        catch = home - shortfall + np.minimum(us.shortfall_share * shortfall, us.max_cut * share * abroad)
        spawners = numbers * maturity * np.exp(-mean.f_before_spawning * f - mean.m_before_spawning * m)
        ssb, eggs = (spawners * weight).sum(axis=1), (spawners * females * mean.fecundity).sum(axis=1)
        error = survey.log_q + survey.errors.sd * draw[f"survey {next(iter(om.indices))}"]
        index.append(eggs * np.exp(error[:, 0]) / next(iter(om.scales.values())))
        records.append(
            (ssb, ssb_january, numbers[:, 0], f[:, om.frame.fbar].mean(axis=1), tac, catch, removals)
        )
    names = ("ssb", "ssb_january", "recruitment", "fbar", "tac", "catch", "removals")
    return dict(zip(names, np.transpose(records, (1, 2, 0)), strict=True))
