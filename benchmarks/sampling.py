"""NUTS on real stocks, beside NUTS on the untransformed model, and beside the Laplace approximation.

The whitened run is `yearclass.sample` with its defaults, compilation included. The untransformed run has the
same density and starts at its mode, but is cut short, because its iterations are so much slower.
"""

import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from pages import STUDIES, table

import yearclass as yc
from yearclass.assessment.sampling import nuts, state_space_target

PLAIN = nuts.Sampler(chains=2, warmup=100, draws=100)


def _row(name: str, seconds: float, r_hat: float, ess: float, run: Any) -> list[str]:
    return [
        *(
            name,
            "{} x {:,}".format(*run["diverging"].shape),
            f"{seconds:.0f} s",
            f"{r_hat:.3f}",
            f"{ess:,.0f}",
        ),
        *(
            f"{ess / seconds:.1f}",
            f"{float(run['diverging'].mean()):.2%}",
            f"{float(run['n_steps'].mean()):.0f}",
        ),
    ]


def _approximations(posterior: yc.Posterior) -> None:
    """The posterior beside both treatments of the catch bounds."""
    own, moments = posterior.summary().set_index("parameter"), posterior.fit.update(censoring="moments")
    own["moments"] = [*moments.coef(), np.log(moments.last_ssb.estimate)]
    own["moments_se"] = [*moments.summary().se, moments.last_ssb.se_log]
    pairs = (("median", "sd"), ("moments", "moments_se"), ("fit", "fit_se"))
    table(
        'Mackerel | NUTS | `"moments"`, the default | `"laplace"`, as published',
        [
            [f"`{name}`", *(f"{own[x][name]:.2f} ({own[sd][name]:.2f})" for x, sd in pairs)]
            for name in ("log_q", "log_sd_F", "log_sd_index", "log_beta", own.index[-1])
        ],
    )


def _untransformed(fit: yc.Fit) -> list[str]:
    start = time.perf_counter()
    own, design = state_space_target.target_of(fit, True)
    count, centre = len(design.parameters), own.whitening

    def potential(point: jax.Array) -> jax.Array:
        states = centre.states + point[count:].reshape(centre.states.shape)
        return state_space_target.negative_log_density(
            design.structure, own, centre.theta + point[:count], states
        )

    run = nuts.Chains(Partial(potential), own.size, PLAIN, spread=0.01).run(PLAIN.draws or 0)
    theta = run["point"][..., :count]
    r_hat, ess = np.max(split_gelman_rubin(theta)), np.min(effective_sample_size(theta))
    return _row("untransformed", time.perf_counter() - start, r_hat, ess, run)


def compared(shared: Path) -> None:
    stocks = {
        "Mackerel": yc.read_assessment(STUDIES / "mackerel/base.toml", shared / "mackerel/data-2018"),
        "North Sea cod": yc.read_assessment(shared / "sam/nscod"),
    }
    rows, posteriors = [], {}
    for name, assessment in stocks.items():
        fit = yc.fit(*assessment)
        start = time.perf_counter()
        posterior = posteriors[name] = yc.sample(fit)
        own, seconds = posterior.summary(), time.perf_counter() - start
        rows += [
            _row(name, seconds, own.r_hat.max(), own.ess_bulk.min(), posterior.groups["sample_stats"]),
            _untransformed(fit),
        ]
    table("Stock | Draws | Time | R-hat | ESS | ESS per second | Divergences | Steps per draw", rows)
    _approximations(posteriors["Mackerel"])
