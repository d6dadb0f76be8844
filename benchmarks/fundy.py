"""Compare the Bay of Fundy herring study with its authors' tables."""

import json
from pathlib import Path

import pandas as pd
from pages import STUDIES, one_area, table

import yearclass as yc

STUDY = STUDIES / "fundy-herring"
POINTS = {
    "recruitment_unfished": ("r0_billions", 2),
    "ssb_msy": ("ssb_msy_kt", 0),
    "msy": ("msy_kt", 0),
}
"""For each reference point, its name in the authors' results and the number of decimals to show."""


def beside_authors(shared: Path) -> pd.DataFrame:
    """Our reference points and the authors' for the twelve fits, which use the authors' steepness."""
    folder = shared / "fundy-herring"
    theirs = json.loads((folder / "reference.json").read_text())["authors_conditioning"]["operating_models"]
    fitted = [model for model in theirs if (model["om"] - 1) % 6 < 3]
    oms = one_area(STUDY / "authors_steepness.toml", folder).operating_models(
        [f"OM{model['om']}" for model in fitted]
    )
    rows = []
    for (name, om), model in zip(oms.items(), fitted, strict=True):
        years = yc.productivity(om.fit).change_points().set_index("series").year.to_dict()
        points = {key: om.references[key] for key in POINTS} | {
            f"their {key}": model[their_key] for key, (their_key, _) in POINTS.items()
        }
        rows.append({"om": name, "converged": om.converged, "fit": om.fit, **points, **years})
    return pd.DataFrame(rows)


def fits(shared: Path) -> None:
    """Tabulate each fit's reference points and the years in which its productivity changes."""

    def cell(row: pd.Series, key: str, decimals: int) -> str:
        return f"{row[key]:.{decimals}f} ({row[key] / row[f'their {key}'] - 1:+.1%})"

    table(
        "Model | Converged | R0 (billions) | SSB at MSY (kt) | MSY (kt) | Production changes after | "
        "Recruitment changes after",
        [
            [
                row.om,
                row.converged,
                *(cell(row, key, decimals) for key, (_, decimals) in POINTS.items()),
                row.production,
                row.recruitment,
            ]
            for _, row in beside_authors(shared).iterrows()
        ],
    )


def thresholds(shared: Path) -> None:
    """Count the operating models in which each procedure meets each threshold."""
    result = yc.read_study(STUDY / "mse.toml", shared / "fundy-herring").run()
    rows = result.thresholds().query("om != 'worst'")
    catch = result.scores().value.sel(om="weighted", metric="mean_catch_kt")
    passes = rows.pivot_table("passed", "procedure", "metric", "sum", sort=False)
    names = " | ".join(name.removeprefix("p_above_").capitalize() for name in passes)
    table(
        f"Procedure | {names} | Mean catch (kt)",
        [[name, *counts, f"{catch.sel(procedure=name).item():.1f}"] for name, counts in passes.iterrows()],
    )
    print(
        f"The fits of {result.data.converged.sum().item()} of the {result.data.sizes['om']} models converged."
    )
