"""The figures of a posterior."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from yearclass.assessment.sampling.posterior import Posterior
from yearclass.plots import labels, observations, series, style


def _series(figure: Figure, posterior: Posterior) -> None:
    fit, table = posterior.fit, posterior.timeseries()
    quantities = [
        fit.model.reference_points.measure,
        "fbar",
        "recruitment",
        "catch",
        *{"m"} & set(table.quantity),
    ]
    for axes, quantity in zip(style.panels(figure, len(quantities)), quantities, strict=True):
        rows, fitted = series.whole_stock(table, quantity), series.whole_stock(fit.timeseries(), quantity)
        series.banded(axes, rows, "Posterior median", "95% credible interval", color=style.BLUE)
        axes.plot(fitted.estimate, "--", color=style.RED, linewidth=1.1, label="Fit")
        axes.plot(
            fitted[["low", "high"]], ":", color=style.RED, linewidth=0.8, label="The fit's 95% interval"
        )
        style.from_zero(axes, series.reach(rows), fitted.estimate)
        axes.set(xlabel="Year", ylabel=series.label(fit, quantity))
    style.legend(figure)


def _parameters(figure: Figure, posterior: Posterior) -> None:
    draws, table = posterior.groups["posterior"].parameters, posterior.leading()[:-1]
    for axes, row in zip(
        style.panels(figure, len(table), 3, 1.7, whole=False), table.itertuples(), strict=True
    ):
        values = draws.sel(parameter=row.parameter).to_numpy().ravel()
        heights = axes.hist(
            values, 30, density=True, histtype="stepfilled", color=style.SKY, label="Posterior"
        )[0]
        x = np.linspace(min(values.min(), row.fit) - row.sd, max(values.max(), row.fit) + row.sd, 120)
        if (prior := posterior.prior(row.parameter)) is not None:
            axes.plot(x, prior.pdf(x), "--", color=style.INK, lw=1, label="Prior")
        if row.fit_se > 0:
            axes.plot(x, stats.norm.pdf(x, row.fit, row.fit_se), color=style.RED, lw=1, label="Fit")
        axes.set(yticks=[], ylim=(0, min(axes.get_ylim()[1], 3 * np.max(heights))))
        style.title(axes, labels.parameter(posterior.fit, row.parameter))
    figure.supylabel("Density")
    style.legend(figure)


def _traces(figure: Figure, posterior: Posterior) -> None:
    draws = posterior.groups["posterior"]
    slowest = posterior.summary()[:-1].nsmallest(3, "ess_bulk").parameter
    traces = {labels.parameter(posterior.fit, name): draws.parameters.sel(parameter=name) for name in slowest}
    traces["Last " + series.label(posterior.fit, "ssb")] = draws.ssb[:, :, -1]
    for axes, (name, chains) in zip(style.panels(figure, len(traces), 2, 1.9), traces.items(), strict=True):
        for number, values in enumerate(chains.to_numpy()):
            axes.plot(values, linewidth=0.4, alpha=0.7, label=f"Chain {number + 1}", **style.line(number))
        style.title(axes, name)
        axes.set(xlabel="Draw")
    style.legend(figure)


def figures(posterior: Posterior) -> dict[str, style.Draw]:
    drawn: dict[str, style.Draw] = {
        "series": partial(_series, posterior=posterior),
        "parameters": partial(_parameters, posterior=posterior),
        "traces": partial(_traces, posterior=posterior),
    }
    table = posterior.predictive().rename(columns={"estimate": "predicted"})
    return drawn | observations.prediction_figures(posterior.fit, table)
