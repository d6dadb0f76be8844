"""The yelloweye studies beside their publications, and tuning by gradients beside a grid search."""

import json
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pages import STUDIES, table

import yearclass as yc
from yearclass.mse.running import runner
from yearclass.mse.tuning import search
from yearclass.mse.tuning.trials import Bench, changed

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
GRID = 7
"""Values of each parameter."""


def _reference(shared: Path) -> dict[str, Any]:
    return json.loads((shared / "yelloweye" / "reference.json").read_text())


def _pair(ours: float, theirs: float | None, decimals: int) -> str:
    return f"{ours:.{decimals}f}" + ("" if theirs is None else f" ({theirs:.{decimals}f})")


def outside(shared: Path) -> None:
    published, rows, targets = _reference(shared)["published"], [], []
    table_7 = {(own["area"], own["mp"], own["trp_over_bmsy"]): own for own in published["table7"]}
    for area in ("north", "south"):
        result = yc.read_study(STUDY / f"{area}.toml").tune()
        scores = result.scores().value.sel(om="weighted").to_pandas()
        for own in [*result.found, None]:
            name, mp, share = (
                (f"{own.procedure}_{own.target}", f"hbll_{own.procedure[-1]}yr", own.target[:3])
                if own
                else ("idxSmuv", "idxSmuv", "1")
            )
            theirs = table_7.get((area, mp, float(share)), {})
            rates = published["tuned_f_ref_hbll_3yr"][area] if mp == "hbll_3yr" else {}
            rate = _pair(own.values["rule.rate"], rates.get(share), 3) if own else ""
            cells = [_pair(scores[key][name], theirs.get(key), n) for key, (_, n) in SHOWN.items()]
            rows.append([area.capitalize(), name.replace("_", ", "), rate, *cells])
        status = result.stock_status().set_index("om").loc["weighted"]
        limit = _pair(0.4 * status.target_over_limit, published["rebuilding_target_over_bmsy"][area], 2)
        decline = scores.p_decline["HBLL3_1.0BMSY"]
        targets.append(
            f"- {area.capitalize()}: the rebuilding target is {limit} of BMSY. Under HBLL3 tuned to BMSY, "
            f"P(decline) is {decline:.2f}."
        )
    table(" | ".join(["Area", "Procedure", "Reference F", *(words for words, _ in SHOWN.values())]), rows)
    print(*targets, sep="\n")
    summed = (
        yc.read_study(STUDY / "coastwide.toml")
        .run(procedure=["HBLL3", "idxSmuv"])
        .scores()
        .value.sel(om="weighted")
    )
    for name, key in (("HBLL3", "hbll_3yr"), ("idxSmuv", "idxSmuv")):
        own, theirs = summed.sel(procedure=name).to_series(), published["table1"][key]
        print(
            f"- Coastwide, {name} as published: B2081 / BMSY is "
            f"{_pair(own.b2081_over_bmsy, theirs['b2081_over_bmsy'][2], 2)},",
            f"and the first TAC {_pair(own.tac_2023_2024_t, theirs['tac_2023_t'][2], 0)} t.",
        )


def inside(shared: Path) -> None:
    theirs = {own["om"]: own for own in _reference(shared)["inside_stock"]["reference_points_mean_and_cv"]}
    variants: dict[str, Any] = {
        "base": {},
        "low_catch": {"fleets": {"commercial": {"total": {"column": "commercial_low_t"}}}},
        "low_m": {"stock": {"natural_mortality": 0.025}},
    }
    rows = []
    for name, changes in variants.items():
        fit = yc.fit(*yc.read_assessment(STUDY / "inside.toml", shared / "yelloweye", changes=changes))
        points, keys = (
            fit.reference_points(),
            (("msy", "msy_t", 1), ("f_msy", "fmsy", 3), ("ssb_msy", "bmsy_t", 0)),
        )
        cells = [
            f"{points[ours]:.{n}f} ({theirs[name][key][0]:g}, CV {theirs[name][key][1]})"
            for ours, key, n in keys
        ]
        rows.append([name, fit.converged, *cells, f"{fit.last_ssb.estimate / points.ssb_msy:.2f}"])
    table("Model | Converged | MSY (t) | FMSY | BMSY (t) | B2019 / BMSY", rows)


def gradients(shared: Path) -> None:
    """All are tuned on the same replicates, for the same objectives, and scored on the same fresh ones."""
    study = yc.read_study(STUDY / "north_optimised.toml")
    oms, plan = study._set_up(None, None, False, {})
    request, target = study._contents.file.tuning, "1.0BMSY"
    request = request.update(targets={target: request.targets[target]})
    ranges, found = request.parameters["Free"], dict[str, Any]()
    for name, own in request.parameters.items():
        if name in ("HBLL3", "Free"):
            search.search(oms, plan, request.update(parameters={name: own}))  # to compile
        start = time.perf_counter()
        (best,) = search.search(oms, plan, request.update(parameters={name: own}))
        assert best.status != "not met", name
        label = "Three parameters, by gradients" if name == "Free" else f"{name}, by its rate"
        found[label] = (name, best.values, len(best.trials), time.perf_counter() - start)
    start, names = time.perf_counter(), [*request.limits, request.maximise]
    bench = Bench(
        list(runner.prepare(oms, plan).values()),
        [request.targets[target], *map(plan.metrics.get, names)],
        "weighted",
    )
    tried = []
    for point in product(*(np.linspace(low, high, GRID).tolist() for low, high in ranges.values())):
        values = dict(zip(ranges, point, strict=True))
        scores, margins = bench.together(bench.trial(changed(plan.procedures["Free"], values)))
        tried.append((scores[-1] if (margins[:-1] >= 0).all() else -np.inf, point))
    values = dict(zip(ranges, max(tried)[1], strict=True))
    found[f"Three parameters, on a grid of {GRID} values each"] = (
        "Free",
        values,
        len(tried),
        time.perf_counter() - start,
    )
    procedures = {
        label: changed(plan.procedures[name], values) for label, (name, values, *_) in found.items()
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
    whole = fresh.data.catch.isel(year=slice(1, None)).mean(["replicate", "year"])
    whole = pd.Series((whole * fresh.data.weight).sum("om"), value.index)
    table(
        "Search | Rate | Control points (t) | Runs | Time | Catch (t) | P(above BMSY) | P(above LRP) | AAV "
        "(%) | Mean catch to 2081 (t)",
        [
            [
                *(
                    label,
                    f"{(rule := procedures[label].rule).rate:.4f}",
                    f"{rule.lower:.0f}, {rule.upper:.0f}",
                    runs,
                    f"{seconds:.0f} s",
                ),
                *(f"{value[key][label]:{own}} ± {error[key][label]:{own}}" for key, own in formats.items()),
                f"{whole[label]:.0f}",
            ]
            for label, (_, _, runs, seconds) in found.items()
        ],
    )
