"""The figures of a tuning: what each target costs, and how the search went."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from yearclass.mse.tuning.search import tuned_name
from yearclass.plots import mse_figures, style


def _gain(tuning: Any) -> str | None:
    """The metric that was maximised, or else one of catch."""
    return tuning.maximised or next(iter(mse_figures.pairs(tuning.data).values()), None)


def frontier(figure: Figure, tuning: Any) -> None:
    """On the fresh replicates. A line joins the versions of one procedure, from target to target."""
    data, scores, gain = tuning.data, tuning.scores().sel(om=tuning.over), _gain(tuning)
    value, error = scores.value.to_pandas(), 1.96 * scores.mc_se.to_pandas()
    found = [own for own in tuning.found if own.status != "not met"]
    families: dict[str, list[str]] = {}
    for own in found:
        families.setdefault(own.procedure, []).append(tuned_name(own.procedure, own.target))
    families |= {name: [name] for name in value.index if not any(name in own for own in families.values())}
    # Targets that differ only in their objectives have the same scores.
    targets = value[list(dict.fromkeys(own.target for own in tuning.found))].T.drop_duplicates().index[:6]
    for axes, target in zip(style.panels(figure, len(targets), 3, 3.4, whole=False), targets, strict=True):
        for number, (family, names) in enumerate(families.items()):
            order = value[target][names].sort_values().index
            x, y = (value[name][order] for name in (target, gain))
            look: Any = (
                style.line(number) | style.point(number) | {"label": family, "linewidth": 1.2, "ms": 5}
            )
            axes.plot(x, y, **look | ({"linestyle": ""} if len(x) == 1 else {}))
            axes.hlines(y, x - error[target][order], x + error[target][order], style.GREY, linewidth=0.6)
            axes.vlines(x, y - error[gain][order], y + error[gain][order], style.GREY, linewidth=0.6)
        objective = scores.objective.sel(metric=target).mean().item()
        axes.axvline(objective, color=style.INK, linestyle=":", linewidth=1, label="Target")
        style.title(axes, data.definition.sel(metric=target).item())
        axes.set(xlabel=f"Score in {target}", ylabel=gain)
    style.legend(figure)


def search(figure: Figure, tuning: Any) -> None:
    """A panel for each procedure: the targets' scores against its parameter, or its gain pass by pass."""
    names = list(dict.fromkeys(own.procedure for own in tuning.found))
    for axes, name in zip(style.panels(figure, len(names), 3, 2.8, whole=False), names, strict=True):
        for number, own in enumerate(x for x in tuning.found if x.procedure == name and x.trials):
            (path, *others), look = own.values, style.point(number)
            x, y = np.transpose(
                [(at, gained) for at, (_, _, gained) in enumerate(own.trials, 1)]
                if others
                else sorted((values[path], score) for values, score, _ in own.trials)
            )
            axes.plot(x, y, linewidth=0.8, ms=3, label=own.target, **look)
            if not others and own.status != "not met":
                axes.plot(
                    own.values[path],
                    own.achieved,
                    "o",
                    color=style.INK,
                    fillstyle="none",
                    ms=9,
                    label="Tuned",
                )
            axes.set(
                xlabel="Pass" if others else path, ylabel=tuning.maximised if others else "The target's score"
            )
        style.title(axes, name)
    style.legend(figure)


def figures(tuning: Any) -> dict[str, style.Draw]:
    drawn: dict[str, style.Draw] = {"search": partial(search, tuning=tuning)}
    return drawn | ({"frontier": partial(frontier, tuning=tuning)} if _gain(tuning) else {})
