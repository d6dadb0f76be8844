"""Compare our catch options with those of an invented stock, worked out in NumPy, and with ICES's for cod."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from pages import STUDIES, Json, table

import yearclass as yc
from yearclass.om.population.projection import Replicate
from yearclass.om.population.recruitment import CURVES

_POINTS = {"b_trigger": "msy_btrigger", "f_lower": "f_msy_lower", "f_upper": "f_msy_upper"}


def invented_stock(example: Json, multipliers: list[float], with_recruits: bool = True) -> yc.OperatingModel:
    """The invented stock in its intermediate year, with a replicate for each multiple of its numbers.

    No fit gives that state, so it is put into an operating model of the right shape.
    """
    given = example["inputs"]
    at_age = {name: np.array(values, float) for name, values in given.items() if isinstance(values, list)}
    life = yc.LifeHistory(
        ages="1-5",
        years="2001-2020",
        weight=given["stock_weight"],
        maturity=given["maturity"],
        natural_mortality=given["m"],
        ssb_unfished=1000,
        steepness=0.8,
        depletion=0.5,
        fleets={"fishery": {"selectivity": {"at_50": 2, "at_95": 3}}},
    )
    points = {_POINTS.get(name, name): value for name, value in given["ices"].items() if "last" not in name}
    om, selectivity = yc.condition(life, points=points), at_age["selectivity"][None]
    biology = om.environment.mean._replace(
        catch_weight=at_age["catch_weight"][None],
        landed_fraction=at_age["landed_fraction"][None],
        landing_weight=at_age["landings_weight"][None],
    )
    one = jax.tree.map(lambda rows: rows[0], om.start(None, np.arange(1)))

    def replicate(times: float) -> Replicate:
        cohorts = one.population.cohorts._replace(
            log_numbers=np.log(times * at_age["numbers"]),
            f=given["f_status_quo"] * selectivity,
            biology=biology,
        )
        log_recruits = np.log(given["recruits"] * (times if with_recruits else 1))
        recruitment = one.recruitment._replace(
            curve=np.array(list(CURVES).index("constant")),
            shape=np.full(2, log_recruits),
            autocorrelation=0.0,
        )
        return one._replace(
            population=one.population._replace(cohorts=cohorts),
            selectivity=selectivity / selectivity.max(),
            recruitment=recruitment,
        )

    replicates = jax.tree.map(lambda *rows: np.stack(rows), *map(replicate, multipliers))
    youngest, oldest = (age - given["ages"][0] for age in given["fbar_ages"])
    return replace(
        om,
        frame=om.frame._replace(fbar=tuple(range(youngest, oldest + 1))),
        environment=om.environment._replace(mean=biology),
        start=lambda seed, numbers: replicates,
        last_catch_year=om.last_year - 1,
    )


def beside_the_example(example: Json) -> pd.DataFrame:
    """Our value and the example's, for each figure of its options, its branches and its decision table."""
    given, om = example["inputs"], invented_stock(example, [1])
    last = {name: given["ices"][name] for name in ("last_tac", "last_advice")}
    common = last | {"noise": False, "changes": "percent"}
    zones = {
        "rule": "dfo",
        "limit": given["dfo"]["lrp"],
        "upper": given["dfo"]["usr"],
        "f_ref": given["dfo"]["f_ref"],
    }
    ices, pairs = yc.forecast(om, rule="ices", **common), []
    ours = pd.concat([ices.advice(), yc.forecast(om, **zones, **common).advice()]).set_index("option")
    for option, values in example["options"].items():
        cells = zip(example["columns"], values, strict=True)
        pairs += [("Catch options", option, name, ours.loc[option, name], value) for name, value in cells]
    interims = {
        "intermediate_year": ices,
        "intermediate_year_if_last_tac_is_taken": yc.forecast(
            om, f=0, interim={"catch": "last_tac"}, **common
        ),
    }
    for case, result in interims.items():
        assumed = result.assumptions().set_index("quantity").value.rename({"ssb": "next_ssb"})
        shared = [name for name in example[case] if name in assumed]
        pairs += [("Intermediate year", case, name, assumed[name], example[case][name]) for name in shared]
    for times, values in example["msy_rule_if_numbers_are_multiplied_by"].items():
        smaller = invented_stock(example, [float(times)], with_recruits=False)
        row = yc.forecast(smaller, rule="ices", noise=False).advice().iloc[0]
        pairs += [
            ("Branches of the MSY rule", times, name, row[name], value) for name, value in values.items()
        ]
    multipliers, rows = example["decision_table"]["multipliers"], example["decision_table"]["rows"]
    size = {"catch": [row["catch"] for row in rows], "years": 2, "replicates": len(multipliers)}
    decisions = yc.forecast(invented_stock(example, multipliers), **zones, **size).decision_table()
    for ours_row, row in zip(decisions.to_dict("records"), rows, strict=True):
        pairs += [
            ("Decision table", row["catch"], name, ours_row[name], value) for name, value in row.items()
        ]
    both = pd.DataFrame(pairs, columns=["part", "row", "column", "ours", "theirs"])
    return both.assign(gap=(both.ours - both.theirs).abs() / both.theirs.abs().where(both.theirs != 0, 1))


def beside_ices(folder: Path, **changes: object) -> tuple[yc.Forecast, pd.DataFrame]:
    """Our forecast for North Sea cod, and the published table with our columns beside its own."""
    fit = yc.fit(*yc.read_assessment(folder / "cod2018"))
    result = yc.forecast(fit, options=STUDIES / "north-sea-cod" / "catch_options.toml", **changes)
    published = pd.read_csv(folder / "cod2018_advice.csv", index_col="option")
    return result, published.join(result.advice().set_index("option").add_suffix("_ours"))


def compared(shared: Path) -> None:
    both = beside_the_example(json.loads((shared / "advice" / "example.json").read_text()))
    table(
        "Invented stock | Figures | Largest relative difference",
        [[part, len(rows), f"{rows.gap.max():.0e}"] for part, rows in both.groupby("part", sort=False)],
    )
    result, rows = beside_ices(shared / "advice")

    def cell(row: pd.Series, name: str) -> str:
        ours = row[f"{name}_ours"]
        return f"{ours:,.0f}" + (f" ({ours / row[name] - 1:+.1%})" if row[name] else "")

    table(
        "North Sea cod, 2019 | F (ICES's) | Catch (t) | Landings (t) | SSB in 2020 (t)",
        [
            [
                option,
                f"{row.f_ours:.3f} ({row.f:g})",
                *(cell(row, name) for name in ("catch", "landings", "next_ssb")),
            ]
            for option, row in rows.iterrows()
        ],
    )
    print(f"SSB in 2019 is {rows.ssb_ours.iloc[0]:,.0f} t, with {result.request.replicates:,} replicates.")
