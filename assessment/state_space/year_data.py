"""One year's data, as the likelihood takes them. A design holds all years in the same classes.

The year is then the first axis of every array. Whatever is missing is masked, so that shapes stay fixed.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float

from yearclass.om.population.dynamics import Biology
from yearclass.runtime.arrays import Array

Flags = Bool[Array, "*year"]
FleetFlags = Bool[Array, "*year fleet"]
Columns = Float[Array, "*year column"]
ColumnFlags = Bool[Array, "*year column"]

OPEN_BOUND = 100.0
"""Stands in for an infinite bound on log catch, which would turn derivatives into NaN."""
LEAST_ROUNDING = 1e-4
"""A sharp corner in the stock-recruit curve would leave the states no mode that Newton's method can find."""


class Precision(NamedTuple):
    """How the SDs of single observations differ from the estimated SD of their age."""

    factor: Columns
    """It multiplies the estimated SD or, where the SD is `known`, takes its place."""
    known: ColumnFlags
    extra: Float[Array, "*year column factor"]
    """1 where an estimated factor multiplies the SD."""
    plain: ColumnFlags
    """Whether none of those applies, so that the variance may follow the prediction."""


class GivenCorrelation(NamedTuple):
    matrix: Float[Array, "*year column column"]
    given: Flags


class Observed(NamedTuple):
    """Values on the scale where they are normal. Where `seen` is false, the value is a placeholder."""

    value: Columns
    seen: ColumnFlags
    below: ColumnFlags | None = None
    """With a detection limit, this marks the values that were under it. Their `value` is the limit."""
    latent: ColumnFlags | None = None
    """It marks the missing values whose residuals are states."""
    precision: Precision | None = None
    correlation: GivenCorrelation | None = None

    def only(self, kept: Bool[Array, "year 1"]) -> "Observed":
        """Hide the years that are not `kept`."""
        below, latent = (None if flags is None else flags & kept for flags in (self.below, self.latent))
        return self._replace(seen=self.seen & kept, below=below, latent=latent)


class Total(NamedTuple):
    """The log of each fleet's total catch.

    It is `censored` between bounds, or `known` and equal to the first.
    """

    log_bounds: Float[Array, "*year fleet 2"]
    sd: Float[Array, "*year fleet"]
    """The softness of the bounds, or the SD of a known catch."""
    censored: FleetFlags
    known: FleetFlags
    estimated_sd: FleetFlags
    """Whether the parameter `sd_total` takes the place of `sd`."""

    def only(self, kept: Bool[Array, "year #fleet"]) -> "Total":
        """Hide the catches that are not `kept`."""
        return self._replace(censored=self.censored & kept, known=self.known & kept)


class Tags(NamedTuple):
    """The records of the fish that were tagged in one year. `TagSlots.ages` gives their ages."""

    recaptured: Float[Array, "*year record"]
    log_factorial: Float[Array, "*year record"]
    log_effort: Float[Array, "*year record"]
    """ln(fish released x fish scanned / the fish in one unit of the stock's numbers)."""
    kind: Float[Array, "*year record kind"]
    """1 for a record's type of tag, and 0 for the others."""
    seen: Bool[Array, "*year record"]


class Measured(NamedTuple):
    """The observations of a schedule that is a process: logs, or shares for maturity."""

    value: Float[Array, "*year age"]
    seen: Bool[Array, "*year age"]
    listed: Flags
    """Whether the year is in the schedule's own series. The field goes on for some years after that."""


class Year(NamedTuple):
    """One year's data. What goes by fleet, by survey or by process is a tuple if the shapes may differ."""

    biology: Biology
    fished: FleetFlags
    """False if the fishery is closed."""
    total: Total
    at_age: tuple[Observed, ...]
    """The log catch, or its continuation-ratio logits, at the fished ages."""
    indices: tuple[Observed, ...]
    combined: tuple[Observed, ...]
    """The log catch of all fleets together, if some years have only that."""
    tags: Tags | None
    measured: tuple[Measured, ...]
    block: tuple[Float[Array, "*year _"], ...]
    """1 for the block of selectivity that the year is in, and 0 for the others."""
    scaling: tuple[Float[Array, "*year age _"], ...]
    """1 where a factor of misreporting acts on an age."""
    m_basis: Float[Array, "*year coefficient"]
    """What each coefficient of ln(M / input M) is multiplied by."""
    earlier_level: Float[Array, "*year level"]
    """1 for the block that next year's recruits are in, unless that is the last."""
    rounding: Float[Array, "*year"] | None
    """How far the corner of a segmented curve is rounded, in log SSB. A search starts with more."""
    first: Flags
    has_next: Flags
    parent_of: Bool[Array, "*year parent_lag"]
    """For each of `Structure.parent_lags`, whether this year predicts the recruits that many years on."""

    @property
    def sources(self) -> tuple[Observed, ...]:
        """The observations that go with `Structure.sources`."""
        return (*self.at_age, *self.indices, *self.combined)

    def with_sources(self, sources: "list[Observed]") -> "Year":
        fleets, surveys = len(self.at_age), len(self.at_age) + len(self.indices)
        return self._replace(
            at_age=tuple(sources[:fleets]),
            indices=tuple(sources[fleets:surveys]),
            combined=tuple(sources[surveys:]),
        )

    @property
    def observations(self) -> tuple[object, ...]:
        """The observations alone, without the inputs that the likelihood takes as given."""
        by_source = [(source.value, source.seen, source.below) for source in self.sources]
        return (
            self.total.log_bounds,
            self.total.censored,
            self.total.known,
            by_source,
            self.tags,
            self.measured,
        )
