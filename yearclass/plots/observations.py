"""Figures of how well a model follows its data. Each `table` holds rows of `Fit.residuals`."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised.observations import COMPOSITION_SCALE, SHARE_SCALES
from yearclass.assessment.state_space.observations import BIOLOGY_SCALES, TAG_SCALE
from yearclass.plots import style


def _age(fit: Fit, age: int) -> str:
    return f"{age}" + "+" * bool(fit.stock.plus_group and age == fit.stock.ages[-1])


def _is_component(fit: Fit, series: str) -> bool:
    """Whether a series is by period of the spawning season, and not by age."""
    return series in fit.stock.surveys and fit.stock.surveys[series].measures == "component_ssb"


def predictions(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    """Draw observed and predicted values in the data's units, with a panel for each series and age."""
    groups = table.groupby(["series", "scale", "age"], dropna=False, sort=False)
    order = list(table.series.unique())
    parts = sorted(
        groups, key=lambda part: (order.index(part[0][0]), part[0][1], part[1].age.fillna(-1).max())
    )
    few = len(parts) <= 4
    all_axes = style.panels(figure, len(parts), 2 if few else 4 if len(parts) > 9 else 3, 2.6 if few else 1.7)
    for axes, ((name, scale, age), rows) in zip(all_axes, parts, strict=True):
        logged = scale.startswith("log ")
        to_natural_scale = np.exp if logged else np.asarray
        # Gaps in the data stay gaps in the line.
        rows = rows.set_index("year").reindex(range(rows.year.min(), rows.year.max() + 1))
        if "sd" in rows:
            rows = rows.assign(low=rows.predicted - 1.96 * rows.sd, high=rows.predicted + 1.96 * rows.sd)
        low, high = to_natural_scale(rows.low), to_natural_scale(rows.high)
        axes.plot(
            rows.index,
            to_natural_scale(rows.observed),
            "o",
            color=style.INK,
            ms=2.5 + few,
            label="Observed",
            zorder=3,
        )
        axes.plot(
            rows.index, to_natural_scale(rows.predicted), ".-", color=style.BLUE, ms=2.5, label="Predicted"
        )
        axes.vlines(rows.index, low, high, style.BLUE, alpha=0.22, lw=2, label="95% range of an observation")
        units = {"log catch": fit.stock.units.numbers, "log total catch": fit.stock.units.biomass}
        if name in fit.stock.surveys:
            units["log index"] = fit.stock.surveys[name].unit
        unit = f" ({units[scale]})" if units.get(scale) else ""
        is_component = _is_component(fit, name)
        style.title(axes, name if pd.isna(age) else f"{name}, {'period' if is_component else 'age'} {age}")
        axes.set(xlabel="Year" * few, ylabel=scale.removeprefix("log ").capitalize() + unit)
        if logged or scale == TAG_SCALE:
            # The range of an observation with hardly any weight would flatten all else.
            values = to_natural_scale(rows[["observed", "predicted"]])
            style.from_zero(axes, values, np.minimum(high, 2 * style.ceiling(values)))
    style.legend(figure)


def prediction_figures(fit: Fit, table: pd.DataFrame) -> dict[str, style.Draw]:
    """Give the drawings "indices", "catch_fit", "tags" and "biology_fit".

    They leave out a penalised model's compositions, which have figures of their own.
    """
    scales = {"indices": ["log index"], "tags": [TAG_SCALE], "biology_fit": list(BIOLOGY_SCALES.values())}
    others = [
        COMPOSITION_SCALE,
        *SHARE_SCALES.values(),
        *(scale for kind in scales for scale in scales[kind]),
    ]
    parts = {kind: table[table.scale.isin(scales[kind])] for kind in scales}
    parts["catch_fit"] = table[~table.scale.isin(others)]
    pages = {name: rows for kind in parts for name, rows in in_parts(kind, parts[kind], "age", 24).items()}
    return {kind: partial(predictions, fit=fit, table=rows) for kind, rows in pages.items() if len(rows)}


def in_parts(kind: str, table: pd.DataFrame, panel: str, most: int) -> dict[str, pd.DataFrame]:
    """Give the rows of a figure and, if its panels overfill a page, of "KIND_part_1" and so on.

    A series has a panel for each value in the column `panel`, and is never split.
    """
    parts: list[list[str]] = []
    room = 0
    for series, count in table.groupby("series", sort=False)[panel].nunique(dropna=False).items():
        if count > room:
            parts.append([])
            room = most
        parts[-1].append(series)
        room -= count
    split = {
        f"{kind}_part_{number}": table[table.series.isin(names)] for number, names in enumerate(parts, 1)
    }
    return {kind: table} | (split if len(split) > 1 else {})


def compositions(figure: Figure, fit: Fit, fleet: str) -> None:
    """Draw each age's share of a fleet's catch in numbers, in the years when every age is known."""
    numbers, population, position = (
        fit.stock.fleets[fleet].numbers,
        fit.described,
        list(fit.stock.fleets).index(fleet),
    )
    z = population.cohorts.biology.natural_mortality + population.cohorts.f.sum(axis=1)
    caught = np.exp(population.cohorts.log_numbers) * -np.expm1(-z) / z * population.potential[:, position]
    fitted = pd.DataFrame(caught, numbers.index, numbers.columns)
    observed, fitted = (
        table.div(table.sum(axis=1, skipna=False), axis=0) for table in (numbers.where(numbers >= 0), fitted)
    )
    for axes, age in zip(style.panels(figure, len(fitted.columns), 4, 1.6), fitted.columns, strict=True):
        axes.plot(observed[age], "o", color=style.INK, markersize=2.5, label="Observed", zorder=3)
        axes.plot(fitted[age], color=style.BLUE, linewidth=1.2, label="Predicted")
        style.from_zero(axes)
        style.title(axes, f"Age {_age(fit, age)}")
    figure.supylabel("Share of the catch in numbers" + f" of {fleet}" * (len(fit.stock.fleets) > 1))
    style.legend(figure)


def samples(figure: Figure, rows: pd.DataFrame, labels: pd.Index) -> None:
    """Draw one series of multinomial samples: the mean of all years, and up to 15 single years.

    `labels` names the age or length bins.
    """
    observed, fitted = (
        rows.pivot(index="year", columns="age", values=column) for column in ("observed", "predicted")
    )
    years = observed.index[np.unique(np.linspace(0, len(observed) - 1, 15).round().astype(int))]
    pairs = {"All years": (observed.mean(), fitted.mean())} | {
        str(year): (observed.loc[year], fitted.loc[year]) for year in years
    }
    for axes, (title, (sample, predicted)) in zip(
        style.panels(figure, len(pairs), 4, 1.4), pairs.items(), strict=True
    ):
        axes.bar(labels, sample, 0.8 * np.diff(labels).min(), color=style.GREY, alpha=0.6, label="Observed")
        axes.plot(labels, predicted, color=style.BLUE, linewidth=1.2, label="Predicted")
        style.title(axes, title)
    top = style.ceiling(observed.loc[years], fitted.loc[years])
    style.same_scales(figure, "Share of the sample", top, f"{rows.series.iloc[0]}, by {labels.name}")


def sample_figures(fit: Fit, table: pd.DataFrame) -> dict[str, style.Draw]:
    """Give the drawings "ages_NAME" and "lengths_NAME" of each fleet or survey with such samples."""
    sources, drawn = {**fit.stock.surveys, **fit.stock.fleets}, dict[str, style.Draw]()
    for field, scale in SHARE_SCALES.items():
        for name, rows in table[table.scale == scale].groupby("series", sort=False):
            kind = f"{field.replace('numbers', 'ages')}_{name}"
            drawn[kind] = partial(samples, rows=rows, labels=getattr(sources[name], field).columns)
    return drawn


def residuals(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    """Draw residuals as bubbles for a series by age, and as bars for one without ages."""
    groups, years = table.groupby(["series", "scale"], sort=False), fit.stock.years
    all_axes = style.panels(figure, len(groups), 1)
    heights = [1.3 + 0.15 * min(rows.age.nunique(), 20) for _, rows in groups]
    figure.set_figheight(sum(heights) + 1)
    if grid := all_axes[0].get_gridspec():
        grid.set_height_ratios(heights)
    for axes, ((name, scale), rows) in zip(all_axes, groups, strict=True):
        by_age = rows.age.notna().all()
        for signed, colour in ((rows[rows.residual >= 0], style.BLUE), (rows[rows.residual < 0], style.RED)):
            if by_age:
                style.bubbles(
                    axes,
                    signed.year,
                    signed.age.astype(int),
                    1.5 * signed.residual.abs().clip(upper=6) * min(20 / rows.age.nunique(), 1),
                    colour,
                )
            else:
                axes.bar(signed.year, signed.residual, 0.5, color=colour, alpha=0.65)
        if by_age:
            rows_are = "Period" if _is_component(fit, name) else "Age"
            axes.set(
                ylabel="Length bin" if scale == SHARE_SCALES["lengths"] else rows_are,
                ylim=(rows.age.min() - 0.7, rows.age.max() + 0.7),
            )
            for size in (-2, -1, 1, 2):
                style.bubbles(
                    axes, [], [], [1.5 * abs(size)], style.RED if size < 0 else style.BLUE, f"{size:+}"
                )
        else:
            axes.axhline(0, color=style.GREY, linewidth=0.8)
            axes.set(ylabel="Residual (SDs)")
        style.title(axes, f"{name}: {scale}")
        axes.set(xlim=(years[0] - 1, years[-1] + 1))
    all_axes[-1].set(xlabel="Year")
    style.legend(figure)
