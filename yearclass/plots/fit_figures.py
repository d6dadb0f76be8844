"""The figures of a fit, by kind."""

from functools import partial

from matplotlib.figure import Figure

from yearclass.assessment.fit import Fit
from yearclass.plots import observations, overview, series, stock_data, style, yield_curves


def _flagged(draw: style.Draw, figure: Figure) -> None:
    """Draw a figure with a warning on it, because figures get copied out of their reports."""
    draw(figure)
    figure.suptitle("Not converged", color=style.RED, fontweight="bold")


def figures(fit: Fit) -> dict[str, style.Draw]:
    """Give the drawings for which this fit has the data."""
    stock, residuals = fit.stock, fit.residuals()
    drawn: dict[str, style.Draw] = {
        "series": partial(series.history, fit=fit),
        "summary": lambda figure: overview.spawning_stock(
            figure, fit, fit.timeseries(), fit.reference_intervals()
        ),
        "deviations": partial(overview.deviations, fit=fit),
        "status": partial(series.status, fit=fit),
        "catch": partial(series.catch, fit=fit),
        "mortality": partial(series.mortality, fit=fit),
        "selectivity": partial(yield_curves.selectivity, fit=fit),
        "stock_recruit": partial(yield_curves.stock_recruit, fit=fit),
        "yield": partial(yield_curves.yields, fit=fit),
    }
    data = stock_data.figures(stock)
    for name, fleet in stock.fleets.items():
        if (fleet.numbers > 0).any(axis=None) and getattr(fit.model, "compositions", "") != "multinomial":
            kind = "compositions" + f"_{name}" * (len(stock.fleets) > 1)
            drawn[kind] = partial(observations.compositions, fit=fit, fleet=name)
    if len(residuals):
        for kind, rows in observations.in_parts("residuals", residuals, "scale", 4).items():
            drawn[kind] = partial(observations.residuals, fit=fit, table=rows)
        drawn |= observations.prediction_figures(fit, residuals) | observations.sample_figures(fit, residuals)
    return {kind: draw if fit.converged else partial(_flagged, draw) for kind, draw in drawn.items()} | data
