"""Hiding some of a design's observations, for peels and for leaving a survey out. No shape changes.

States that no observation follows integrate out exactly, so hidden years are as good as absent.
"""

from collections.abc import Collection

import numpy as np

from yearclass.assessment.estimation.engine import LastYears
from yearclass.assessment.state_space import tag_data, year_effects
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.year_data import Measured, Tags


def _tags(design: Design, ends: LastYears) -> Tags | None:
    if (tags := design.data.tags) is None:
        return None
    records = design.stock.tags
    if ends.tag_release is not None:
        kept = records.release_year <= ends.tag_release
    else:
        kept = (records.recapture_year <= ends.latest) | (ends.latest == design.stock.years[-1])
    return tags._replace(seen=tags.seen & tag_data.in_slots(design.stock, kept.to_numpy()))


def hidden(design: Design, ends: LastYears, surveys: Collection[str]) -> Design:
    """The design without the data after `ends`, and without any of these `surveys`."""
    stock, data, years = design.stock, design.data, design.stock.years.to_numpy()[:, None]
    fleets, names = len(stock.fleets), design.source_names
    last_years = [ends.of_fleet(name) for name in names]
    last_years[fleets : fleets + len(stock.surveys)] = [
        -1 if name in surveys else ends.surveys[name] for name in stock.surveys
    ]
    kept = years <= np.array(last_years)
    # As in a fit to these data alone, a closure goes on through the last years with only a survey.
    only_surveyed = (years > ends.catch) & (years <= ends.latest)
    measured = []
    for name, observed in zip(design.model.biology, data.measured, strict=True):
        known = years <= (
            ends.catch if name == "catch_weight" and ends.catch < stock.last_catch_year else ends.latest
        )
        measured.append(Measured(observed.value, observed.seen & known, observed.listed & known[:, 0]))
    data = data.with_sources([source.only(kept[:, [at]]) for at, source in enumerate(data.sources)])._replace(
        fished=np.where(only_surveyed, data.fished[ends.catch - stock.years[0]], data.fished),
        total=data.total.only(kept[:, :fleets]),
        tags=_tags(design, ends),
        measured=tuple(measured),
        m_basis=year_effects.mortality_basis(design.model.natural_mortality, stock, ends.latest).to_numpy(
            float
        ),
    )
    return design._replace(data=data)
