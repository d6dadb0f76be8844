"""The closed loop's baseline: the mackerel study's base model under HCR4, in NumPy, with arrays by replicate.

It takes the same starts and draws as the real loop, and gives the same numbers.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr


def _solve_f(biomass: Any, selectivity: Any, m: Any, wanted: Any, max_f: float) -> Any:
    """Newton's method on the Baranov equation, from the harvest rate."""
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


def run(om: Any, rule: Any, start: Any, noise: Any) -> dict[str, np.ndarray]:
    """`rule` has the ramp's control points and its highest TAC."""
    mean, process, survey = om.environment.mean, start.recruitment, start.surveys[0]
    canada, us = om.implementation["canada"], om.implementation["us"]
    us_mean, us_phi, us_sd = us.bind(om, 1).take.args[0][0]
    cohorts, m, selectivity = start.population.cohorts, mean.natural_mortality, start.selectivity[:, 0]
    numbers, z = np.exp(cohorts.log_numbers), cohorts.f[:, 0] + cohorts.biology.natural_mortality
    ssb, (alpha, beta), rho = (
        np.exp(start.population.log_ssb[:, -1]),
        np.exp(process.shape.T),
        process.autocorrelation,
    )
    index = list(np.tile(next(iter(om.indices.values())).dropna().to_numpy()[-3:], len(ssb)))
    abroad, share, extinct, records = np.full(len(ssb), us.history[om.last_year]), 0.0, False, []
    for year in range(noise["recruitment"].shape[1]):
        draw = {name: x[:, year] for name, x in noise.items()}

        def varied(name: str, purpose: str, draw: Any = draw) -> Any:
            root, low, high = (np.squeeze(x) for x in om.environment.variation[name])
            return np.clip(np.squeeze(getattr(mean, name)) + draw[purpose] @ root.T, low, high)

        weight, january, catch_weight = (
            varied(x, "weight") for x in ("weight", "weight_january", "catch_weight")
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
