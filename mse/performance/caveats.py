"""Sentences on what could mislead in a study's results, from what `running.cautions` recorded."""

import re

import xarray as xr

UNFISHED_TOLERANCE = 0.2
"""How far from the reference points' unfished SSB a stock without fishing may settle, as a share."""


def _unfished(data: xr.Dataset) -> list[str]:
    ratios = data.unfished_ratio.to_series()
    if (far := ratios[(ratios - 1).abs() > UNFISHED_TOLERANCE]).empty:
        return []
    listed = ", ".join(f"{ratio:.2f} times that under {om}" for om, ratio in far.items())
    if len(far) > 4:
        ends = f"from {far.min():.2f} ({far.idxmin()}) to {far.max():.2f} times that ({far.idxmax()})"
        listed = f"{ends}, in {len(far)} models"
    are_of_the_future = data.reference_source.sel(om=far.index).str.contains("future").all()
    remedy = '. With reference_points = "own", each replicate is judged by the points of its own future'
    return [
        "The reference points do not describe the simulated future. After "
        f"{int(data.unfished_years.max())} years without fishing, median SSB is not the unfished SSB that "
        f"they assume, but {listed}" + remedy * (not are_of_the_future)
    ]


def _without_points(data: xr.Dataset) -> list[str]:
    """Explain scores that are missing because some replicates lack a point of their operating model."""
    lacking = (data.replicate_references.isnull() & data.reference_points.notnull()).sum("replicate")
    missing = data.definition[data.value.isnull().any(["om", "procedure"])]
    named = re.findall(r"[\w.]+", " ".join(missing.values))
    lacking = lacking.where(data.reference.isin(named), 0).to_series()
    if not lacking.any():
        return []
    om, point = lacking.idxmax()
    return [
        f"Some replicates lack a reference point, so scores that need it are missing: most in {om}, where "
        f"{lacking.max():,} have no {point}"
    ]


def notes(data: xr.Dataset) -> list[str]:
    """Return the caveats. Results of format 1 recorded none, and a sum of areas leaves them to its areas."""
    if "unfished_ratio" not in data:
        return []
    oms_of: dict[str, list[str]] = {}
    for om, text in data.survey_warnings.to_series().items():
        for sentence in text.splitlines():
            oms_of.setdefault(sentence, []).append(om)
    surveys = [
        sentence + f" (under {', '.join(oms)})" * (len(oms) < data.sizes["om"])
        for sentence, oms in oms_of.items()
    ]
    return surveys + _unfished(data) + _without_points(data)
