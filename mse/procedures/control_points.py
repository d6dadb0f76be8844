"""The control points of harvest rules that are not plain numbers."""

from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from yearclass.assessment.stock.layouts.cells import NUMBER
from yearclass.mse.procedures.observed import choose_survey
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.references import named_points
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import Positive, Ranges, Settings, format_ranges, number_or


class IndexLevel(Settings):
    """A control point at `times` the geometric mean of the estimator's survey, over those of `index_years`
    that have data.
    """

    index_years: Ranges
    times: Positive = 1.0

    def value(self, om: OperatingModel, survey: str | None) -> float:
        survey = choose_survey(om, survey)
        index = om.indices[survey].sum(axis=1, skipna=False).reindex(list(self.index_years))
        if index.isna().all() or not index.index.isin(om.history.index).all():
            raise InputError(
                f"index_years: {format_ranges(self.index_years)} goes beyond the data, or has no value of "
                f"survey {survey}; choose from {format_ranges(om.indices[survey].dropna().index)}"
            )
        return self.times * float(np.exp(np.log(index).mean()))

    def weights(self, om: OperatingModel, survey: str | None) -> np.ndarray:
        """Return the weight of each assessed year in the geometric mean."""
        index = om.indices[choose_survey(om, survey)]
        chosen = index.notna().all(axis=1).to_numpy() & index.index.isin(self.index_years)
        return chosen / chosen.sum()

    def __str__(self) -> str:
        return f"{self.times:g} x " * (self.times != 1) + f"the level of {format_ranges(self.index_years)}"


class Unfished(Settings):
    """A control point at this share of the unfished SSB, as the estimator gives it each year."""

    unfished: Positive

    def __str__(self) -> str:
        return f"{self.unfished:g} of unfished SSB"


def _number_name_or(table: type[Settings]) -> PlainValidator:
    """Validate a control point that is a number, the name of an SSB among the given points, or a `table`."""
    otherwise = number_or(table).func

    def validate(given: object) -> object:
        if not isinstance(given, str) or NUMBER.fullmatch(given.strip()):
            return otherwise(given)  # type: ignore[call-arg]
        if given not in (names := named_points.SSB_NAMES):
            raise ValueError(
                f"{given!r} is no number, and no point that a rule can name; {suggest(given, names)}"
            )
        return given

    return PlainValidator(validate)


ControlPoint = Annotated[IndexLevel | float | str, _number_name_or(IndexLevel)]
Biomass = Annotated[Unfished | float | str, _number_name_or(Unfished)]


def biomass(point: float | str, om: OperatingModel) -> float:
    """The value of a control point that is a number, or the name of one of the operating model's points."""
    return named_points.value(om.references, point) if isinstance(point, str) else point


def describe_biomass(point: Biomass) -> str:
    return f"{point:.5g}" if isinstance(point, float) else str(point)
