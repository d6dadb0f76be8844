"""Tagged fish that were released, and those of them that were found among the fish scanned in later years."""

import pandas as pd

from yearclass.assessment.stock.records import Records
from yearclass.assessment.stock.tables import GivenTable, remarked, short_source
from yearclass.runtime.settings import format_ranges

SAM_HEADINGS = {
    "ReleaseY": "release_year",
    "RecaptureY": "recapture_year",
    "Yearclass": "year_class",
    "Nscan": "scanned",
    "R": "released",
    "r": "recaptured",
    "Type": "type",
}
COLUMNS = tuple(SAM_HEADINGS.values())


def checked(
    given: GivenTable, years: pd.Index, ages: pd.Index, cut: tuple[bool, bool]
) -> pd.DataFrame | None:
    """Check a table of tags against the stock's `years` and `ages`.

    `cut` says whether the user chose the first year and the last. Rows beyond such a choice are left out.
    Under SAM's headings, the numbers released and scanned lose any fraction, as they do in SAM.
    """
    is_sam = isinstance(given, pd.DataFrame) and "Nscan" in given
    rows = Records(
        given.rename(columns=SAM_HEADINGS) if is_sam else given,
        "tags",
        COLUMNS,
        whole=("release_year", "recapture_year", "year_class", "type"),
        defaults={"type": 1},
    )
    if is_sam:
        rows.table[["scanned", "released"]] //= 1
    tags, span = rows.table, format_ranges(years)
    for count in ("scanned", "released", "recaptured"):
        rows.refuse(tags[count] < 0, count, "it can't be negative")
    rows.refuse(tags.type < 1, "type", "number the kinds of tag from 1")
    rows.refuse(tags.recapture_year < tags.release_year, "recapture_year", "it can't be before the release")
    rows.refuse(
        (tags.recaptured > 0) & (tags.scanned * tags.released == 0),
        "recaptured",
        "but none were released, or none scanned; correct the row",
    )
    left_out = ((tags.release_year < years[0]) & cut[0]) | ((tags.recapture_year > years[-1]) & cut[1])
    outside = ~tags.release_year.isin(years) & ~left_out
    rows.refuse(outside, "release_year", f"the other data run {span}, so remove such rows")
    rows.refuse(
        (tags.release_year - tags.year_class < ages[0]) & ~left_out,
        "year_class",
        f"those fish were released before the stock's first age, {ages[0]}, so remove such rows",
    )
    notes = [f"{short_source(tags, 'tags')}: {left_out.sum()} rows are outside {span}, and were left out"]
    kept = remarked(tags[~left_out].reset_index(drop=True), tags, *notes * bool(left_out.any()))
    return kept if len(kept) else None
