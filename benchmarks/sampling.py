"""NUTS on real stocks, beside NUTS on the untransformed model: python benchmarks/sampling.py [SHARED]

The whitened run is `yearclass.sample` with its defaults, compilation included. The untransformed run has the
same density and starts at its mode, but is cut short, because its iterations are so much slower.
"""

import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

import yearclass as yc
from yearclass.assessment.sampling import nuts, target

ROOT = Path(__file__).parents[1]
PLAIN = nuts.Sampler(chains=2, warmup=100, draws=100)


def row(name: str, seconds: float, r_hat: float, ess: float, run: Any) -> None:
    chains, draws = run["diverging"].shape
    print(
        f"| {name} | {chains} x {draws} | {seconds:.0f} s | {r_hat:.3f} | {ess:.0f} | {ess / seconds:.3f} "
        f"| {float(run['diverging'].mean()):.2%} | {float(run['n_steps'].mean()):.0f} |",
        flush=True,
    )


def whitened(name: str, fit: yc.Fit) -> yc.Posterior:
    start = time.perf_counter()
    posterior = yc.sample(fit)
    table = posterior.summary()
    row(
        name,
        time.perf_counter() - start,
        table.r_hat.max(),
        table.ess_bulk.min(),
        posterior.groups["sample_stats"],
    )
    return posterior


def approximations(posterior: yc.Posterior) -> None:
    """The posterior beside both treatments of the catch bounds."""
    table = posterior.summary().set_index("parameter")[["median", "sd", "fit", "fit_se"]]
    moments = posterior.fit.update(censoring="moments")
    last = moments.last_ssb
    table["moments"] = [*moments.coef(), np.log(last.estimate)]
    table["moments_se"] = [*moments.summary().se, last.se_log]
    print(table.round(2).to_string())


def untransformed(name: str, fit: yc.Fit) -> None:
    start = time.perf_counter()
    own, design = target.target_of(fit, True)
    count, centre = len(design.parameters), own.whitening

    def potential(point: jax.Array) -> jax.Array:
        states = centre.states + point[count:].reshape(centre.states.shape)
        return target.negative_log_density(design.structure, own, centre.theta + point[:count], states)

    run = nuts.Chains(Partial(potential), own.size, PLAIN, spread=0.01).run(PLAIN.draws or 0)
    theta = run["point"][..., :count]
    r_hat, ess = np.max(split_gelman_rubin(theta)), np.min(effective_sample_size(theta))
    row(f"{name}, untransformed", time.perf_counter() - start, r_hat, ess, run)


if __name__ == "__main__":
    shared = Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared"
    stocks = {
        "Mackerel": yc.read_assessment(
            ROOT / "data/studies/mackerel/base.toml", shared / "mackerel/data-2018"
        ),
        "North Sea cod": yc.read_assessment(shared / "sam/nscod"),
    }
    print(
        "| Stock | Draws | Time | Largest R-hat | Least ESS | ESS per second | Divergences | Steps per draw |"
    )
    print("|---" * 8 + "|")
    for label, assessment in stocks.items():
        fitted = yc.fit(*assessment)
        sampled = whitened(label, fitted)
        untransformed(label, fitted)
        if fitted.model.censoring == "laplace":
            approximations(sampled)
