"""The sections of an MSE's report on what was simulated: the operating models and the procedures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.languages import current
from yearclass.plots import labels, style
from yearclass.reports.mse_tables import om_name
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import with_interval

MOST_MODELS = 8
"""The most operating models that get figures of their own."""
_OF_MODELS = {
    "past_recruitment": "Each past year class against the SSB that spawned it.",
    "past_production": "The change in SSB from one January to the next plus the catch, against SSB.",
    "weights": "Weight at age. Models with the same weights share a panel. The projection has no noise.",
    "m_by_model": "Natural mortality, in each operating model.",
    "beyond_tac_by_model": "Catch of the managed fishery beyond its TAC, such as unreported catch.",
    "other_catch_by_model": "Catch that the TAC does not cover, such as that of another country.",
    "unfished": "The stock without fishing, against its reference points.",
}
_OF_RULES = {
    "harvest_rates": "The harvest rate of each rule that acts on an estimate of SSB.",
    "control_points": "The past of each index, with the control points of the rules that read it.",
}


def _reference_sources(data: xr.Dataset) -> str:
    """Say which reference points the scores use. Results of format 1 could only use those of the past."""
    if "reference_source" not in data:
        return "The scores use the reference points of the assessed past."
    sources = data.reference_source.to_series()
    parts = [
        source + f" (under {', '.join(oms)})" * (len(oms) < len(sources))
        for source, oms in sources.index.groupby(sources).items()
    ]
    return f"The reference points behind the scores are {'; and '.join(parts)}."


def add(page: Page, data: xr.Dataset, figures: Mapping[str, style.Draw]) -> None:
    page.section("Operating models")
    names = [om_name(data, om) for om in data.om.values]
    described = data.description.to_pandas()
    current.keep(described.filter(regex="^(Fit|Levels)(,|$)").to_numpy().ravel())
    described = described.map(labels.without_keys)
    if len(described) > 1:
        first = described.iloc[0]
        described.iloc[1:] = described.iloc[1:].mask((described.iloc[1:] == first) & (first != ""), "same")
    if len(set(data.weight.values)) > 1:
        described.insert(0, "Weight", data.weight.values, allow_duplicates=True)
    described.insert(0, "Operating model", names, allow_duplicates=True)
    many = len(names) > MOST_MODELS
    caption = "The operating models." + ' "Same" is as in the first row.' * (len(names) > 1)
    page.table(described, caption, "The operating models" * many)
    points, unit = data.reference_points.to_pandas(), data.attrs["unit_biomass"]
    headings = {
        "limit": f"Limit ({unit})",
        "upper": f"Upper reference ({unit})",
        "ssb_over_limit": f"SSB in {data.year.values[0]} / limit",
        "f_spr": "F at the target SPR",
        "f_msy": "F at MSY",
        "msy": f"MSY ({unit})",
    }
    points = points.reindex(columns=list(headings)).rename(columns=headings)
    for name in ("limit", "upper", "f_spr", "f_msy", "msy"):
        if name in data.reference and points[headings[name]].notna().any():
            ends = np.quantile(data.replicate_references.sel(reference=name), [0.025, 0.975], axis=1)
            points[headings[name]] = [
                Cell(*with_interval(*row)) for row in zip(points[headings[name]], *ends, strict=True)
            ]
    if "unfished_ratio" in data:
        points["Unfished projection / unfished SSB"] = data.unfished_ratio.to_numpy()
    page.text(_reference_sources(data))
    page.table(
        points.set_axis(names).dropna(axis=1, how="all").rename_axis("Operating model").reset_index(),
        "Each operating model's reference points. Where replicates have their own, these are central ones, "
        "with 95% intervals."
        + " The last column is where SSB settles without fishing, over the unfished SSB behind the points."
        * ("unfished_ratio" in data),
        "Their reference points" * many,
    )
    page.figure(figures["history"], "The past. Operating models that share a fit share a line.")
    page.figures(figures, _OF_MODELS)

    page.section("Procedures")
    columns = {"Procedure": data.procedure, "Estimate": data.estimator, "Rule": data.rule}
    page.table(
        pd.DataFrame({name: column.values for name, column in columns.items()}).assign(
            Rule=lambda table: table.Rule.map(labels.without_keys)
        ),
        "The management procedures.",
    )
    caption = (
        f"The TAC that each rule would give in {data.year.values[1]}, under {data.om.values[0]}, before any "
        "smoothing."
    )
    page.figure(figures.get("rules"), f"{caption} Lines that coincide hide one another.")
    page.figures(figures, _OF_RULES)
