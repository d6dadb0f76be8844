"""The Bay of Fundy herring study beside its authors' tables."""

import json
from pathlib import Path

import pandas as pd
from pages import STUDIES, table

import yearclass as yc

STUDY = STUDIES / "fundy-herring"
POINTS = {
    "recruitment_unfished": ("r0_billions", 2),
    "ssb_msy": ("ssb_msy_kt", 0),
    "msy": ("msy_kt", 0),
}


def beside_authors(shared: Path) -> pd.DataFrame:
    """A row for each of the twelve fits, with the authors' steepness."""
    folder = shared / "fundy-herring"
    theirs = json.loads((folder / "reference.json").read_text())["authors_conditioning"]["operating_models"]
    fitted = [own for own in theirs if (own["om"] - 1) % 6 < 3]
    oms = yc.read_study(STUDY / "authors_steepness.toml", folder).operating_models(
        [f"OM{own['om']}" for own in fitted]
    )
    rows = []
    for (name, om), own in zip(oms.items(), fitted, strict=True):
        years = yc.productivity(om.fit).change_points().set_index("series").year.to_dict()
        points = {key: om.references[key] for key in POINTS} | {
            f"their {key}": own[x] for key, (x, _) in POINTS.items()
        }
        rows.append({"om": name, "converged": om.converged, "fit": om.fit, **points, **years})
    return pd.DataFrame(rows)


def fits(shared: Path) -> None:
    def cell(row: pd.Series, key: str, decimals: int) -> str:
        return f"{row[key]:.{decimals}f} ({row[key] / row[f'their {key}'] - 1:+.1%})"

    table(
        "Model | Converged | R0 (billions) | SSB at MSY (kt) | MSY (kt) | Production changes after | "
        "Recruitment changes after",
        [
            [
                row.om,
                row.converged,
                *(cell(row, key, n) for key, (_, n) in POINTS.items()),
                row.production,
                row.recruitment,
            ]
            for _, row in beside_authors(shared).iterrows()
        ],
    )


def thresholds(shared: Path) -> None:
    result = yc.read_study(STUDY / "mse.toml", shared / "fundy-herring").run()
    rows, catch = (
        result.thresholds().query("om != 'worst'"),
        result.scores().value.sel(om="weighted", metric="mean_catch_kt"),
    )
    passes = rows.pivot_table("passed", "procedure", "metric", "sum", sort=False)
    names = " | ".join(name.removeprefix("p_above_").capitalize() for name in passes)
    table(
        f"Procedure | {names} | Mean catch (kt)",
        [[name, *own, f"{catch.sel(procedure=name).item():.1f}"] for name, own in passes.iterrows()],
    )
    print(
        f"The fits of {result.data.converged.sum().item()} of the {result.data.sizes['om']} models converged."
    )
