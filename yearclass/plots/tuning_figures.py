"""The figures of a tuning: what each target costs, and how the search went."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from yearclass.mse.tuning.result import Tuning
from yearclass.mse.tuning.search import tuned_name
from yearclass.plots import labels, mse_figures, style


def _gain(tuning: Tuning) -> str | None:
    """Name the metric that was maximised or, if there was none, a metric of catch."""
    if tuning.maximised:
        return labels.by_key(tuning.data, "metric")[tuning.maximised]
    return next(iter(mse_figures.pairs(tuning.data).values()), None)


def frontier(figure: Figure, tuning: Tuning) -> None:
    """Draw the gain against each target's score, on the fresh replicates.

    A line joins the versions of one procedure that were tuned to different targets.
    """
    data, scores, gain = tuning.data, tuning.scores().sel(om=tuning.over), _gain(tuning)
    value, error = scores.value.to_pandas(), 1.96 * scores.mc_se.to_pandas()
    procedures, metrics = (labels.by_key(data, axis) for axis in ("procedure", "metric"))
    successes = [tuned for tuned in tuning.searches if tuned.status != "not met"]
    families: dict[str, list[str]] = {}
    for tuned in successes:
        name = procedures[tuned_name(tuned.procedure, tuned.target)]
        families.setdefault(labels.of_tuned(tuning, tuned.procedure), []).append(name)
    families |= {
        name: [name] for name in value.index if not any(name in names for names in families.values())
    }
    # Targets that differ only in their objectives have the same scores.
    targets = (
        value[list(dict.fromkeys(metrics[tuned.target] for tuned in tuning.searches))]
        .T.drop_duplicates()
        .index[:6]
    )
    for axes, target in zip(style.panels(figure, len(targets), 3, 3.4, whole=False), targets, strict=True):
        for number, (family, names) in enumerate(families.items()):
            order = value[target][names].sort_values().index
            x, y = (value[name][order] for name in (target, gain))
            look = style.line(number) | style.point(number)
            if len(x) == 1:
                look["linestyle"] = ""
            axes.plot(x, y, label=family, linewidth=1.2, ms=5, **look)
            axes.hlines(y, x - error[target][order], x + error[target][order], style.GREY, linewidth=0.6)
            axes.vlines(x, y - error[gain][order], y + error[gain][order], style.GREY, linewidth=0.6)
        objective = scores.objective.sel(metric=target).mean().item()
        axes.axvline(objective, color=style.INK, linestyle=":", linewidth=1, label="Target")
        axes.set(xlabel=target, ylabel=gain)
    style.legend(figure)


def search(figure: Figure, tuning: Tuning) -> None:
    """Draw the trials of the search, with a panel for each procedure.

    With one parameter, the panel has each target's score against it. With several, it has the gain in each
    pass.
    """
    metrics = labels.by_key(tuning.data, "metric")
    names = list(dict.fromkeys(tuned.procedure for tuned in tuning.searches))
    for axes, name in zip(style.panels(figure, len(names), 3, 2.8, whole=False), names, strict=True):
        searches = [tuned for tuned in tuning.searches if tuned.procedure == name and tuned.trials]
        for number, tuned in enumerate(searches):
            (path, *others), look = tuned.values, style.point(number)
            x, y = np.transpose(
                [(step, gained) for step, (_, _, gained) in enumerate(tuned.trials, 1)]
                if others
                else sorted((values[path], score) for values, score, _ in tuned.trials)
            )
            axes.plot(x, y, linewidth=0.8, ms=3, label=metrics[tuned.target], **look)
            if not others and tuned.status != "not met":
                axes.plot(
                    tuned.values[path],
                    tuned.achieved,
                    "o",
                    color=style.INK,
                    fillstyle="none",
                    ms=9,
                    label="Tuned",
                )
            axes.set(
                xlabel="Pass of the search" if others else labels.of_option(path),
                ylabel=_gain(tuning) if others else "The target's score",
            )
        style.title(axes, labels.of_tuned(tuning, name))
    style.legend(figure)


def figures(tuning: Tuning) -> dict[str, style.Draw]:
    drawn: dict[str, style.Draw] = {"search": partial(search, tuning=tuning)}
    return drawn | ({"frontier": partial(frontier, tuning=tuning)} if _gain(tuning) else {})
