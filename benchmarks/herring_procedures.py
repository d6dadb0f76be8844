"""Pacific herring's other published procedures: the slow-up rules, and those of the upper-reference paper."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from herring import STUDY, joined, operating_models
from pages import one_area, table

import yearclass as yc

UPPER_TABLES = {"PRD": 2, "CC": 3, "SoG": 4, "WCVI": 5}
LIMIT, CATCH = "p_above_0.3B0", "mean_catch_kt"


def _pairs_in_order(both: pd.DataFrame, metric: str, least: float) -> str:
    """Count the pairs of procedures that we put in the published order, of those published `least` apart."""
    agreed = []
    for _, rows in both[both.metric == metric].groupby("om"):
        ours, theirs = (np.subtract.outer(*[rows[name].to_numpy()] * 2) for name in ("value", "published"))
        agreed += list(ours[theirs >= least - 1e-9] > 0)
    return f"{sum(agreed)} of {len(agreed)}"


def _cells(rows: pd.DataFrame, metrics: list[str]) -> list[str]:
    scores = rows.set_index("metric").reindex(metrics)
    return [f"{score.value:.2f} ({score.published:.2f})" for score in scores.itertuples()]


def slow_up(shared: Path) -> None:
    """Compare MP6 and its four slow-up rules with table C.1 of Benson et al. (2023)."""
    folder = shared / "pacific-herring"
    study = one_area(STUDY / "wcvi_slow_up.toml", folder / "WCVI-2017")
    published = pd.read_csv(folder / "published" / "benson2023_tableC1_wcvi_slow_up.csv")
    published["procedure"] = [
        f"MP6_slowUp{years}" if years > 1 else "MP6" for years in published.slow_up_years
    ]
    procedures = {name: study.procedures[name] for name in sorted(set(published.procedure))}
    result = yc.evaluate(
        operating_models(shared, "WCVI"), procedures, study.metrics, years=15, replicates=100
    )
    both = joined(result, published)
    table(
        "Future | Procedure | P(above 0.3 B0) | P(closure) | Catch (kt) | AAV (%)",
        [
            [*names, *_cells(rows, [LIMIT, "p_closure", CATCH, "aav_percent"])]
            for names, rows in both.groupby(["om", "procedure"], sort=False)
        ],
    )


def _upper(shared: Path, studies: Path, stocks: Iterable[str]) -> None:
    """Compare with the tables of DFO (2023), without the rows that are noted as misprinted."""
    folder, rows = shared / "pacific-herring", []
    for stock in stocks:
        number = UPPER_TABLES[stock]
        result = one_area(studies / f"{stock.lower()}_upper.toml", folder / f"{stock}-2020").run()
        published = pd.read_csv(folder / "published" / f"dfo2023_table{number}_{stock.lower()}.csv")
        both = joined(result, published[published.note.isna()])
        chances, closed = both[both.metric.str.startswith("p_")], both.procedure == "NoFish"
        gaps = (chances.value - chances.published).groupby([chances.om, chances.metric])
        effects = gaps.transform(lambda gap, closed=closed: gap - gap[closed].item())[~closed].abs()
        catches = both[(both.metric == CATCH) & ~closed]
        ratios, counts = catches.value / catches.published, result.status().filter(like="refits").sum()
        unfished = both[closed & (both.metric == LIMIT)]
        rows.append(
            [
                f"{stock}, table {number}",
                f"{counts.refits_failed} of {counts.refits:,}",
                ", ".join(f"{row.value:.2f} ({row.published:.2f})" for row in unfished.itertuples()),
                "{:+.2f} to {:+.2f}".format(*(chances.value - chances.published).agg(["min", "max"])),
                f"{(effects <= 0.05).sum()} of {len(effects)}",
                f"{ratios.min():.2f} to {ratios.max():.2f}",
                _pairs_in_order(both, "p_above_0.4B0", 0.02),
                _pairs_in_order(both, CATCH, 0.1),
            ]
        )
    table(
        "Stock | Refits failed | Unfished P(above 0.3 B0), DDM and DIM | Gaps in probabilities | Differences "
        "from no fishing within 0.05 | Catch over published | Pairs in order, by P(above 0.4 B0) | By catch",
        rows,
    )


def upper(shared: Path) -> None:
    _upper(shared, STUDY, UPPER_TABLES)


def upper_with_spawning_index(shared: Path) -> None:
    """The two stocks whose catches differ most, with a survey that sees spawning biomass."""
    with tempfile.TemporaryDirectory() as scratch:
        studies = Path(shutil.copytree(STUDY, Path(scratch, "studies")))
        scenarios = studies / "scenarios.toml"
        scenarios.write_text(scenarios.read_text().replace('measures = "ssb_january"', 'measures = "ssb"'))
        _upper(shared, studies, ["SoG", "WCVI"])
