"""Compare NUTS on real stocks with NUTS on the untransformed model, and with the Laplace approximation.

The whitened run is `yearclass.sample` with its defaults, and its time includes compilation. The untransformed
run has the same density and starts at its mode. It is cut short, because its iterations are so much slower.
"""

import time
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
import xarray as xr
from jax.tree_util import Partial
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from pages import STUDIES, table

import yearclass as yc
from yearclass.assessment.sampling import nuts, state_space_target
from yearclass.runtime.arrays import Scalar

PLAIN = nuts.Sampler(chains=2, warmup=100, draws=100)


def _row(
    name: str, seconds: float, r_hat: float, ess: float, statistics: Mapping[str, np.ndarray] | xr.Dataset
) -> list[str]:
    """The cells for one run. `statistics` holds the sampler's statistics by chain and draw."""
    return [
        name,
        "{} x {:,}".format(*statistics["diverging"].shape),
        f"{seconds:.0f} s",
        f"{r_hat:.3f}",
        f"{ess:,.0f}",
        f"{ess / seconds:.1f}",
        f"{float(statistics['diverging'].mean()):.2%}",
        f"{float(statistics['n_steps'].mean()):.0f}",
    ]


def _approximations(posterior: yc.Posterior) -> None:
    """Compare the posterior with the fits under both treatments of the catch bounds."""
    summary, moments = posterior.summary().set_index("parameter"), posterior.fit.update(censoring="moments")
    summary["moments"] = [*moments.coef(), np.log(moments.last_ssb.estimate)]
    summary["moments_se"] = [*moments.summary().se, moments.last_ssb.se_log]
    pairs = (("median", "sd"), ("moments", "moments_se"), ("fit", "fit_se"))
    table(
        'Mackerel | NUTS | `"moments"`, the default | `"laplace"`, as published',
        [
            [
                f"`{name}`",
                *(f"{summary[estimate][name]:.2f} ({summary[sd][name]:.2f})" for estimate, sd in pairs),
            ]
            for name in ("log_q", "log_sd_F", "log_sd_index", "log_beta", summary.index[-1])
        ],
    )


def _untransformed(fit: yc.Fit) -> list[str]:
    """Run NUTS directly on the parameters and states, and return the cells for that run."""
    start = time.perf_counter()
    target, design = state_space_target.target_of(fit, True)
    count, centre = len(design.parameters), target.whitening

    def potential(point: jax.Array) -> Scalar:
        states = centre.states + point[count:].reshape(centre.states.shape)
        return state_space_target.negative_log_density(
            design.structure, target, centre.theta + point[:count], states
        )

    run = nuts.Chains(Partial(potential), target.size, PLAIN, spread=0.01).run(PLAIN.draws or 0)
    theta = run["point"][..., :count]
    r_hat, ess = np.max(split_gelman_rubin(theta)), np.min(effective_sample_size(theta))
    return _row("untransformed", time.perf_counter() - start, r_hat, ess, run)


def compared(shared: Path) -> None:
    """Tabulate the time and the efficiency of both samplers on mackerel and on North Sea cod."""
    stocks = {
        "Mackerel": yc.read_assessment(STUDIES / "mackerel/base.toml", shared / "mackerel/data-2018"),
        "North Sea cod": yc.read_assessment(shared / "sam/nscod"),
    }
    rows, posteriors = [], {}
    for name, assessment in stocks.items():
        fit = yc.fit(*assessment)
        start = time.perf_counter()
        posterior = posteriors[name] = yc.sample(fit)
        summary, seconds = posterior.summary(), time.perf_counter() - start
        rows += [
            _row(
                name, seconds, summary.r_hat.max(), summary.ess_bulk.min(), posterior.groups["sample_stats"]
            ),
            _untransformed(fit),
        ]
    table("Stock | Draws | Time | R-hat | ESS | ESS per second | Divergences | Steps per draw", rows)
    _approximations(posteriors["Mackerel"])
