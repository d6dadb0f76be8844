"""Compare the Pacific herring studies with iSCAM's results and with the published tables."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from pages import STUDIES, Json, gap, one_area, table

import yearclass as yc
from yearclass.api.study import Study
from yearclass.formats.toml_files import merged

STUDY = STUDIES / "pacific-herring"
TABLE_6_MSY = ((11.3, 13.3, 0.540), (33.3, 37.7, 0.531))
"""BMSY, MSY and UMSY of WCVI and of SoG with a varying M, in Benson et al. (2023)."""
CASES = ("WCVI-2017", "SoG-2017", "PRD-2020", "CC-2020", "SoG-2020", "WCVI-2020")
TABLES = {"WCVI": "benson2023_table7_wcvi.csv", "SoG": "benson2023_table8_sog.csv"}
TEXT: dict[str, dict[str, object]] = {
    "Index of spawning biomass": {"surveys": {"dive": {"measures": "ssb"}}},
    "Ages of the survivors": {"age_samples": {"of": "survivors"}},
    "M on a random walk": {"natural_mortality": {"sd": 0, "walk_sd": 0.1}},
    "Pulses by spawning biomass": {"natural_mortality": {"pulse": {"ssb": "last_spawning"}}},
    "Fitted SD of recruitment": {"recruitment": {"sd": "fitted"}},
}
"""The options that follow the authors' text where it differs from their code."""


def ssb(fit: yc.Fit) -> pd.DataFrame:
    return fit.timeseries().query("quantity == 'ssb'")


def table_6(folder: Path, name: str) -> tuple[yc.Stock, yc.CatchAtAge, Json]:
    """The stock and the model of a fit in table 6 of Benson et al. (2023), and the authors' result."""
    file = json.loads((folder / "benson2023_table6.json").read_text())
    stock, model = yc.read_assessment(STUDY / "assessment.toml", folder)
    given, published = file["input"], file["fits"][name]
    ages = pd.DataFrame(given["age_proportions"], columns=["year", "gear", *stock.ages]).set_index("year")
    fleets = {
        name: fleet.update(
            numbers=ages[ages.gear == gear].drop(columns="gear").reindex(stock.years),
            total=pd.Series(given["catch"][name], stock.years),
        )
        for gear, (name, fleet) in enumerate(stock.fleets.items(), 1)
    }
    options, controls = model.model_dump(exclude_unset=True), published["leading_parameter_controls"]
    options["parameters"]["steepness"]["prior"] = {"beta": controls[1][5:]}
    options["parameters"]["log_M"]["prior"] = {"median": controls[2][5], "sd": controls[2][6]}
    options |= {
        "natural_mortality": {"kind": "constant"} if name == "constant_M" else options["natural_mortality"],
        "zero_mean_weight": 0,
        "unfished_weight": "data_years",
        "pool_below": published["pooling_threshold"],
        "fleets": {},
        "objective_constant": sum(1 / (row[2] - row[1]) for row in controls if row[4] == 0),
    }
    return stock.update(fleets=fleets, maturity=given["maturity"]), yc.CatchAtAge(**options), published["mpd"]


@cache
def fitted(folder: Path) -> yc.Fit:
    stock = folder.name.split("-")[0].lower()
    return yc.fit(*yc.read_assessment(STUDY / f"{stock}_fit.toml", folder))


def fits(shared: Path) -> None:
    """Compare objectives, SSB, B0 and standard errors with iSCAM's."""

    def row(name: str, fit: yc.Fit, theirs: Json) -> list[object]:
        errors, ours = theirs.get("standard_errors", {}).get("log_spawning_biomass"), ssb(fit)
        return [
            *(name, fit.converged, f"{fit.objective:.3f}", f"{abs(fit.objective - theirs['objective']):.4f}"),
            f"{gap(ours.estimate, theirs['spawning_biomass']):.4%}",
            f"{gap(fit.reference_points().ssb_unfished, theirs['B0']):.4%}",
            f"{gap(ours.se_log, errors[: len(ours)]):.3%}" if errors else "",
        ]

    folders = [shared / "pacific-herring" / case for case in CASES]
    rows = [
        row(folder.name, fitted(folder), json.loads((folder / "reference.json").read_text())["mpd"])
        for folder in folders
    ]
    at_msy = []
    for folder, published in zip(folders, TABLE_6_MSY, strict=False):
        for name in ("time_varying_M", "constant_M"):
            stock, model, theirs = table_6(folder, name)
            rows.append(
                row(f"{folder.name}, table 6, {name.replace('_', ' ')}", fit := yc.fit(stock, model), theirs)
            )
            if name == "time_varying_M":
                ours = fit.reference_points()[["ssb_msy", "msy", "u_msy"]]
                at_msy.append([folder.name, *map("{:.3g} ({:.3g})".format, ours, published)])
    table("Fit | Converged | Objective | Its gap | SSB | B0 | Standard errors of SSB", rows)
    table("With varying M (table 6) | BMSY (kt) | MSY (kt) | UMSY", at_msy)


def posteriors(shared: Path) -> None:
    """Compare posterior medians with iSCAM's, and with table 1 of DFO (2023)."""
    folder, rows = shared / "pacific-herring", []
    table_1 = pd.read_csv(folder / "published" / "dfo2023_table1_reference_points.csv", index_col="stock")
    for case in CASES:
        posterior = yc.sample(fitted(folder / case))
        summary = posterior.summary()
        points = posterior.reference_points().set_index("reference").estimate
        last = posterior.timeseries().query("quantity == 'ssb'").estimate.iloc[-1]
        theirs = json.loads((folder / case / "reference.json").read_text())["posterior"]["scalars"]
        pairs = [
            (points.ssb_unfished, theirs["B0"]["median"]),
            (last, theirs["spawning_biomass_last"]["median"]),
        ]
        if case.endswith("2020"):
            published = table_1.loc[case.split("-")[0]]
            pairs += [(points.ssb_unfished, published.B0_kt), (points.ssb_productive, published.usr_Bprod_kt)]
        cells = [f"{ours:.1f} ({ours / reference - 1:+.1%})" for ours, reference in pairs]
        cells += [""] * (4 - len(pairs))
        draws = "{} x {:,}".format(*posterior.groups["sample_stats"].diverging.shape)
        rows.append([case, draws, f"{summary.r_hat.max():.4f}", *cells])
    table(
        "Case | Draws | R-hat | B0, against iSCAM | Last SSB, likewise | B0, against table 1 | "
        "Productive SSB, likewise",
        rows,
    )


def joined(result: yc.Evaluation, published: pd.DataFrame) -> pd.DataFrame:
    """Join our scores to a published table, which has a row for each scenario and procedure."""
    theirs = published.rename(columns={"scenario": "om"}).melt(
        ["om", "procedure"], None, "metric", "published"
    )
    both = result.performance().merge(theirs, on=["om", "procedure", "metric"]).dropna(subset="published")
    return both.astype({"published": float})


def beside(result: yc.Evaluation, published: pd.DataFrame) -> pd.DataFrame:
    """Join our scores to those of table 7 or 8 of Benson et al. (2023)."""
    return joined(result, published.assign(procedure="MP" + published.mp_number.astype(str)))


def gaps_in_effect(both: pd.DataFrame) -> pd.Series:
    """The gap in each probability's difference from MP10, which has no fishery. Closures are left out."""
    gaps = both[both.metric.str.startswith("p_above")].set_index(["procedure", "om", "metric"])
    gaps = gaps.value - gaps.published
    return gaps.drop("MP10", level="procedure").sub(gaps["MP10"]).abs()


def report(stock: str, result: yc.Evaluation, file: Path) -> None:
    """Print how closely one stock's scores agree with the published ones in `file`."""
    both, counts = beside(result, pd.read_csv(file)), result.status().filter(like="refits").sum()
    gaps, ratios = (both.value - both.published).abs(), (both.value / both.published - 1).abs()
    chance, catch = gaps[both.metric.str.startswith("p_")], ratios[both.metric == "mean_catch_kt"]
    variation = ratios[both.metric == "aav_percent"]
    print(
        f"**{stock}.** {counts.refits - counts.refits_failed:,} of {counts.refits:,} refits converged. "
        f"{(chance <= 0.1).sum()} of {len(chance)} probabilities are within 0.10, with gaps of "
        f"{chance.mean():.3f} on "
        f"average and {chance.max():.3f} at most.\n{(catch <= 0.25).sum()} of {len(catch)} catches are "
        "within 25%, with "
        f"gaps up to {catch.max():.1%}, and so are {(variation <= 0.25).sum()} of {len(variation)} AAVs."
    )
    effects = gaps_in_effect(both)
    print(
        f"{(effects <= 0.05).sum()} of {len(effects)} differences from no fishing are within 0.05, with gaps "
        f"of {effects.mean():.3f} on average and {effects.max():.3f} at most.\n"
    )
    digits = np.where(both.metric.str.startswith("p_") | (both.published < 10), 2, 1)
    both["cell"] = [
        f"{ours:.{decimals}f} ({theirs:.{decimals}f})"
        for ours, theirs, decimals in zip(both.value, both.published, digits, strict=True)
    ]
    shown = ["p_above_0.3B0", "p_above_0.6B0", "p_closure", "mean_catch_kt", "aav_percent"]
    table(
        "Future | Procedure | P(above 0.3 B0) | P(above 0.6 B0) | P(closure) | Catch (kt) | AAV (%)",
        [
            [*names, *rows.set_index("metric").cell.reindex(shown, fill_value="")]
            for names, rows in both.groupby(["om", "procedure"], sort=False)
        ],
    )


@cache
def _study(shared: Path, stock: str) -> Study:
    return one_area(STUDY / f"{stock.lower()}.toml", shared / "pacific-herring" / f"{stock}-2017")


@cache
def operating_models(shared: Path, stock: str) -> dict[str, yc.OperatingModel]:
    return _study(shared, stock).operating_models()


def grid(stock: str, shared: Path) -> None:
    """Run every procedure in every future, and compare the scores with table 7 or 8."""
    study, oms = _study(shared, stock), operating_models(shared, stock)
    result = yc.evaluate(oms, study.procedures, study.metrics, years=15, replicates=100)
    report(stock, result, shared / "pacific-herring" / "published" / TABLES[stock])


def unfished(shared: Path) -> None:
    """Run WCVI with no fishery. That needs no refits, so it can have many replicates."""
    study, rows = _study(shared, "WCVI"), []
    oms, closed = operating_models(shared, "WCVI"), {"MP10": {"rule": {"kind": "constant", "tac": 0}}}
    theirs = pd.read_csv(shared / "pacific-herring" / "published" / TABLES["WCVI"])
    many = beside(yc.evaluate(oms, closed, study.metrics, years=15, replicates=4000), theirs)
    few = pd.concat(
        beside(yc.evaluate(oms, closed, study.metrics, years=15, replicates=100, seed=seed), theirs)
        for seed in range(1, 21)
    )
    for score in many[many.metric.isin(["p_above_0.3B0", "p_above_0.6B0"])].itertuples():
        spread = few.value[(few.om == score.om) & (few.metric == score.metric)]
        rows.append(
            [
                score.om,
                score.metric,
                score.published,
                f"{score.value:.2f}",
                f"{spread.min():.2f} to {spread.max():.2f}",
            ]
        )
    table("Future | Metric | Published | 4,000 replicates | 100 replicates, over 20 seeds", rows)


def text(shared: Path) -> None:
    """Try each choice in which the authors' text differs from their code, first alone and then together."""
    rows = []
    for stock in TABLES:
        study = _study(shared, stock)
        code = study.operating_models(["DDM"])["DDM"]
        posterior, options = yc.sample(code.fit), code.future.model_dump(exclude_unset=True)
        oms, all_changed = {"The code": code}, options
        for name, change in TEXT.items():
            oms[name] = yc.condition(posterior, **merged(options, change))
            all_changed = merged(all_changed, change)
        oms["All five"] = yc.condition(posterior, **all_changed)
        result = yc.evaluate(oms, {"MP1": study.procedures["MP1"]}, study.metrics, years=15, replicates=100)
        scores = result.scores().value.sel(procedure="MP1").to_pandas()
        error = result.estimation_error().query("quantity == 'forecast'").groupby("om")["median"].mean()
        shown = scores[["p_above_0.3B0", "p_above_0.6B0", "mean_catch_kt"]]
        rows += [[stock, name, *map("{:.2f}".format, shown.loc[name]), f"{error[name]:+.0%}"] for name in oms]
    table(
        "Stock | As the text has it | P(above 0.3 B0) | P(above 0.6 B0) | Catch (kt) | Error of the forecast",
        rows,
    )
