"""Compare the yelloweye studies with their publications, and tuning by gradients with a grid search."""

import json
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pages import STUDIES, Json, one_area, table

import yearclass as yc
from yearclass.mse.running import runner
from yearclass.mse.tuning import search
from yearclass.mse.tuning.trials import Bench, changed, value_of

STUDY = STUDIES / "yelloweye"
SHOWN = {
    "median_tac_t": ("Catch (t)", 0),
    "b2081_over_bmsy": ("B2081 / BMSY", 2),
    "p_b2081_above_lrp": ("P(above LRP)", 2),
    "aav_pct": ("AAV (%)", 0),
    "p_catch_above_min": ("P(least catch)", 2),
    "p_change_above_30t": ("P(change over 30 t)", 2),
    "p_f_below_fref": ("P(F below ref.)", 2),
}
"""For each metric, its heading and the number of decimals to show."""
HEADINGS = " | ".join(["Area", "Procedure", "Reference F", *(heading for heading, _ in SHOWN.values())])
AREAS = ("north", "south")
REBUILT = {"kind": "probability_above", "reference": "rebuilding_target", "after": {"generations": 1}}
GRID = 7
"""The number of values that the grid search tries for each parameter."""


class Search(NamedTuple):
    """The best parameter values that a search reached for a procedure, and what the search cost."""

    procedure: str
    values: dict[str, float]
    runs: int
    seconds: float


def _reference(shared: Path) -> Json:
    return json.loads((shared / "yelloweye" / "reference.json").read_text())


def _pair(ours: float, theirs: float | None, decimals: int) -> str:
    """Our value, followed by the published one in brackets if there is one."""
    return f"{ours:.{decimals}f}" + ("" if theirs is None else f" ({theirs:.{decimals}f})")


def _rows(area: str, result: yc.Tuning, published: Json) -> list[list[str]]:
    """A row of scores for each tuned procedure, and one for the trend rule."""
    table_7 = {(row["area"], row["mp"], row["trp_over_bmsy"]): row for row in published["table7"]}
    scores, rows = result.scores().value.sel(om="weighted").to_pandas(), []
    for tuned in [*result.searches, None]:
        name, mp, share = (
            (f"{tuned.procedure}_{tuned.target}", f"hbll_{tuned.procedure[-1]}yr", tuned.target[:3])
            if tuned
            else ("idxSmuv", "idxSmuv", "1")
        )
        theirs = table_7.get((area, mp, float(share)), {})
        rates = published["tuned_f_ref_hbll_3yr"][area] if mp == "hbll_3yr" else {}
        rate = _pair(tuned.values["rule.rate"], rates.get(share), 3) if tuned else ""
        cells = [_pair(scores[key][name], theirs.get(key), decimals) for key, (_, decimals) in SHOWN.items()]
        rows.append([area.capitalize(), name.replace("_", ", "), rate, *cells])
    return rows


def outside(shared: Path) -> None:
    """Tune the procedures for the outside stock, and compare their scores with the published ones."""
    published, rows, targets = _reference(shared)["published"], [], []
    for area in AREAS:
        study = one_area(STUDY / f"{area}.toml")
        rows += _rows(area, result := study.tune(), published)
        terms = study.run(procedure="HBLL3", metrics={"rebuilt": REBUILT}).data
        limit = _pair(0.4 * terms.rebuilding_target, published["rebuilding_target_over_bmsy"][area], 2)
        generation = _pair(terms.generation_time, published["generation_time_years"], 0)
        decline = result.scores().value.sel(om="weighted", procedure="HBLL3_1.0BMSY", metric="p_decline")
        targets.append(
            f"- {area.capitalize()}: the rebuilding target is {limit} of BMSY, and the generation time "
            f"{generation} years. Under HBLL3 tuned to BMSY, P(decline) is {decline:.2f}."
        )
    table(HEADINGS, rows)
    print(*targets, sep="\n")
    coastwide = yc.read_study(STUDY / "coastwide.toml").run(procedure=["HBLL3", "idxSmuv"])
    for name, key in (("HBLL3", "hbll_3yr"), ("idxSmuv", "idxSmuv")):
        ours = coastwide.scores().value.sel(om="weighted", procedure=name).to_series()
        theirs = published["table1"][key]
        below = theirs.get("p_f_below_fref")
        print(
            f"- Coastwide, {name} as published: B2081 / BMSY is "
            f"{_pair(ours.b2081_over_bmsy, theirs['b2081_over_bmsy'][2], 2)},",
            *([f"P(F below ref.) {_pair(ours.p_f_below_fref, below[2], 2)},"] if below else []),
            f"and the first TAC {_pair(ours.tac_2023_2024_t, theirs['tac_2023_t'][2], 0)} t.",
        )


def observed(shared: Path) -> None:
    """The same comparison for two procedures, with the real past indices."""
    published, rows = _reference(shared)["published"], []
    for area in AREAS:
        study = one_area(STUDY / f"{area}_observed.toml", shared / "yelloweye")
        rows += _rows(area, study.tune(procedure=["HBLL3", "idxSmuv"]), published)
    table(HEADINGS, rows)


def inside(shared: Path) -> None:
    """Fit three variants of the inside stock, and compare their reference points with the published ones."""
    theirs = {row["om"]: row for row in _reference(shared)["inside_stock"]["reference_points_mean_and_cv"]}
    variants: dict[str, dict[str, object]] = {
        "base": {},
        "low_catch": {"fleets": {"commercial": {"total": {"column": "commercial_low_t"}}}},
        "low_m": {"stock": {"natural_mortality": 0.025}},
    }
    rows = []
    for name, changes in variants.items():
        fit = yc.fit(*yc.read_assessment(STUDY / "inside.toml", shared / "yelloweye", changes=changes))
        points = fit.reference_points()
        keys = (("msy", "msy_t", 1), ("f_msy", "fmsy", 3), ("ssb_msy", "bmsy_t", 0))
        cells = [
            f"{points[ours]:.{decimals}f} ({theirs[name][key][0]:g}, CV {theirs[name][key][1]})"
            for ours, key, decimals in keys
        ]
        rows.append([name, fit.converged, *cells, f"{fit.last_ssb.estimate / points.ssb_msy:.2f}"])
    table("Model | Converged | MSY (t) | FMSY | BMSY (t) | B2019 / BMSY", rows)


def gradients(shared: Path) -> None:
    """Compare tuning the rate alone with tuning three parameters, by gradients and on a grid.

    All searches use the same replicates and objectives, and their results are scored on the same fresh
    replicates.
    """
    study = one_area(STUDY / "north_optimised.toml")
    oms, plan = study._set_up(None, None, False, {})
    request, target = study._contents.file.tuning, "1.0BMSY"
    assert request is not None
    request = request.update(targets={target: request.targets[target]})
    ranges, searches = request.parameters["Free"], dict[str, Search]()
    for name, parameters in request.parameters.items():
        one_procedure = request.update(parameters={name: parameters})
        if name in ("HBLL3", "Free"):
            search.search(oms, plan, one_procedure)  # This first run compiles the programs.
        start = time.perf_counter()
        (best,) = search.search(oms, plan, one_procedure)
        assert best.status != "not met", name
        label = "Three parameters, by gradients" if name == "Free" else f"{name}, by its rate"
        searches[label] = Search(name, best.values, len(best.trials), time.perf_counter() - start)
    start, names = time.perf_counter(), [*request.limits, str(request.maximise)]
    bench = Bench(
        list(runner.prepare(oms, plan).values()),
        [request.targets[target], *(plan.metrics[name] for name in names)],
        "weighted",
    )
    tried = []
    for point in product(*(np.linspace(low, high, GRID).tolist() for low, high in ranges.values())):
        values = dict(zip(ranges, point, strict=True))
        scores, margins = bench.together(bench.trial(changed(plan.procedures["Free"], values)))
        tried.append((scores[-1] if (margins[:-1] >= 0).all() else -np.inf, point))
    values = dict(zip(ranges, max(tried)[1], strict=True))
    searches[f"Three parameters, on a grid of {GRID} values each"] = Search(
        "Free", values, len(tried), time.perf_counter() - start
    )
    procedures = {
        label: changed(plan.procedures[tuned.procedure], tuned.values) for label, tuned in searches.items()
    }
    fresh = yc.evaluate(
        oms, procedures, plan.metrics, years=plan.years, replicates=2000, seed=plan.seed + 1, area=plan.area
    )
    value, error = (fresh.scores()[name].sel(om="weighted").to_pandas() for name in ("value", "mc_se"))
    formats = {
        "median_tac_t": ".1f",
        "p_b2081_above_trp": ".3f",
        "p_b2081_above_lrp": ".3f",
        "aav_pct": ".1f",
    }
    mean_catch = fresh.data.catch.isel(year=slice(1, None)).mean(["replicate", "year"])
    mean_catch = pd.Series((mean_catch * fresh.data.weight).sum("om"), value.index)
    table(
        "Search | Rate | Control points (t) | Runs | Time | Catch (t) | P(above BMSY) | P(above LRP) | AAV "
        "(%) | Mean catch to 2081 (t)",
        [
            [
                label,
                f"{procedures[label].rate:.4f}",
                ", ".join(
                    f"{value_of(procedures[label], f'rule.{point}'):.0f}" for point in ("lower", "upper")
                ),
                runs,
                f"{seconds:.0f} s",
                *(
                    f"{value[key][label]:{form}} ± {error[key][label]:{form}}"
                    for key, form in formats.items()
                ),
                f"{mean_catch[label]:.0f}",
            ]
            for label, (_, _, runs, seconds) in searches.items()
        ],
    )
