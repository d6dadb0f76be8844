"""The penalised model behind a `Fit`."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from yearclass.assessment.estimation import bounds
from yearclass.assessment.estimation.engine import (
    NUDGE,
    Column,
    Engine,
    Intervals,
    LastYears,
    fleet_columns,
    whole_stock_columns,
)
from yearclass.assessment.estimation.estimates import (
    Description,
    Estimate,
    IsSound,
    Progress,
    Simulated,
    Start,
)
from yearclass.assessment.penalised import estimation, objective, observations, series, starting_values
from yearclass.assessment.penalised.compositions import Pooled
from yearclass.assessment.penalised.design import Design, span
from yearclass.om.population.history import SUPPLIED
from yearclass.om.references.reference_points import Basis, Conditions, Weights
from yearclass.runtime import random_draws
from yearclass.runtime.compilation import program
from yearclass.runtime.settings import format_ranges

_components = program(objective.components, "structure")
_conditions = program(series.conditions, "basis")


class PenalisedEngine(Engine[Design]):
    title = "Penalised catch-at-age"
    has_marginal_likelihood = False

    def estimate(self, sound: IsSound, begin: Start | None, progress: Progress | None) -> Estimate:
        return estimation.estimate(self.design, sound, begin, progress)

    def first_guess(self) -> Start:
        return Start(starting_values.starting_values(self.design, starting_values.LEVELS[0]))

    def scatter_scales(self) -> np.ndarray:
        """The nodes are yearly changes in ln M, which add up, so their sum gets the usual noise."""
        nodes = np.array([parameter.role == "node" for parameter in self.design.parameters])
        gain = float(np.linalg.norm(self.design.data.span.m_changes.sum(axis=0)))
        return np.where(nodes, 1 / max(gain, 1.0), 1.0)

    def start_from(self, estimate: Estimate) -> Start:
        return Start(estimate.theta)

    def gradient_near(self, estimate: Estimate) -> np.ndarray:
        design = self.design
        x = bounds.inside(estimate.theta + NUDGE, design.controls)
        return np.asarray(estimation.evaluate(design.structure, x, design.data, design.controls)[1])

    def describe(self, estimate: Estimate) -> Description:
        return series.describe(self.design, estimate.theta)._replace(
            by_parameter=series.slopes(self.design, estimate.theta)
        )

    def population(self, estimate: Estimate) -> Description:
        return series.describe(self.design, estimate.theta)

    def columns(self) -> list[Column]:
        data, fleets = self.design.data, list(self.design.stock.fleets)
        fished = data.fished & (data.catch > 0)
        fished = np.where(data.carried[:, None], np.roll(fished, 1, axis=0), fished)
        return whole_stock_columns(np.asarray(fished.any(axis=1))) + fleet_columns(fleets, fished)

    def intervals(self, estimate: Estimate, described: Description, vcov: np.ndarray, z: float) -> Intervals:
        errors = np.sqrt(
            np.maximum(((described.by_parameter @ vcov) * described.by_parameter).sum(axis=2), 0)
        )
        return Intervals.about(described.logs, errors, z)

    def observations(self, described: Description) -> pd.DataFrame:
        return observations.table(self.design, described)

    def components(self, estimate: Estimate) -> dict[str, float]:
        stock, terms = self.design.stock, _components(self.design.structure, estimate.theta, self.design.data)
        parts = {"total catch": float(terms["catch"].sum())}
        structure, names = self.design.structure, [*stock.fleets, *stock.surveys]
        surveys = range(structure.fleets, len(names))
        for key, places in (("ages", structure.aged), ("lengths", structure.measured), ("surveys", surveys)):
            kind = key.replace("surveys", "survey")
            parts |= {
                f"{kind} {names[source]}": value
                for source, value in zip(places, terms[key].tolist(), strict=True)
            }
        parts["recruitment"] = float(terms["recruitment"])
        return parts | {"priors and penalties": estimate.objective - sum(parts.values())}

    def loglik(self, estimate: Estimate) -> float:
        """The log likelihood of the observations alone, given every estimate."""
        return -sum(list(self.components(estimate).values())[:-2])

    def weighted_conditions(self, basis: Basis, described: Description, weights: Weights) -> Conditions:
        return _conditions(basis, described, weights)

    def simulate(self, estimate: Estimate, n: int, seed: int, truth: str) -> list[Simulated]:
        """A "new" population has the fitted F and M but new recruits. A "plausible" one is the fitted one."""
        design, simulated = self.design, []
        drawn = random_draws.normals(
            seed, range(n), design.stock.years, {"recruitment": 1} | observations.purposes(design)
        )
        for number in range(n):
            noise = {purpose: values[number] for purpose, values in drawn.items()}
            described = series.describe(
                design, estimate.theta, noise["recruitment"][:, 0] if truth == "new" else None
            )
            fitted = series.describe(design, estimate.theta) if truth == "new" else described
            simulated.append(
                Simulated(observations.simulated(design, described, fitted, noise), None, described)
            )
        return simulated

    def warnings(self, estimate: Estimate) -> list[str]:
        if not self.design.structure.exact:
            return []
        data, caught = self.design.data, series.describe(self.design, estimate.theta).predicted.catch
        years = self.design.stock.years[(caught < data.catch * data.fished * (1 - SUPPLIED)).any(axis=1)]
        text = f"the stock is too small for the catch of {format_ranges(years)}, so F there is at max_f"
        return [text] * bool(len(years))

    def hidden(self, ends: LastYears, surveys: Collection[str] = ()) -> Design:
        """Hide the data after `ends`, and all those of `surveys`.

        The year after the last catch keeps the F of the year before. The year after all data keeps the M of
        the year before, and has mean recruitment.
        """
        stock, data = self.design.stock, self.design.data
        years, structure = stock.years.to_numpy(), self.design.structure
        last_years = [ends.catch] * structure.fleets + [ends.surveys[name] for name in stock.surveys]
        wanted = [True] * structure.fleets + [name not in surveys for name in stock.surveys]
        shown = (years[:, None] <= last_years) & wanted
        aged = shown[:, list(structure.aged), None]
        data = data._replace(
            fished=data.fished & shown[:, : structure.fleets],
            carried=data.carried | (years == ends.catch + 1),
            samples=data.samples._replace(used=data.samples.used & aged)
            if isinstance(data.samples, Pooled)
            else data.samples * aged,
            lengths=tuple(
                sample._replace(counts=sample.counts * shown[:, [source]])
                for source, sample in zip(structure.measured, data.lengths, strict=True)
            ),
            indices=tuple(
                index._replace(seen=index.seen & shown[:, [source]])
                for source, index in enumerate(data.indices, structure.fleets)
            ),
            span=span(self.design.model, years[0], int((years <= ends.latest).sum()), len(years)),
        )
        return self.design._replace(data=data)
