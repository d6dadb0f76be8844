"""Finding the states that no data see.

The first year's log numbers and log F have a flat prior. If nothing observes one of them, the joint density
has no peak in it, and the Laplace approximation does not exist.
"""

import numpy as np

from yearclass.assessment.state_space.design import Design


def _caught_by(design: Design, number: int) -> np.ndarray:
    """By year and age, whether a fleet's catch at age has an observation."""
    fleet, seen = design.structure.fleets[number], design.data.at_age[number].seen
    caught = np.zeros((len(seen), design.structure.ages), bool)
    caught[:, fleet.fishing.fished] = seen if fleet.at_age else seen.any(axis=1, keepdims=True)
    return caught


def _caught(design: Design) -> np.ndarray:
    caught = np.logical_or.reduce([_caught_by(design, number) for number in range(len(design.stock.fleets))])
    for combined in design.data.combined:
        caught[:, design.structure.fished] |= combined.seen
    return np.asarray(caught)


def unseen_ages(design: Design) -> list[int]:
    """The ages of the first year whose cohorts no data see before they join the plus group, or leave.

    Ages that already have a prior are left out.
    """
    stock, structure, seen = design.stock, design.structure, _caught(design)
    for survey, observed in zip(stock.surveys.values(), design.data.indices, strict=True):
        if survey.measures == "numbers_at_age":
            alone = survey.index.columns != (survey.index.columns[-1] if survey.plus_group else None)
            alone |= survey.index.columns == stock.ages[-1]
            seen[:, stock.ages.get_indexer(survey.index.columns[alone])] |= observed.seen[:, alone]
    seen[1:, -1] &= not structure.plus_group
    has_prior = {*structure.near_equilibrium, *[0] * (structure.recruitment == "random_walk")}
    return [
        int(age) for at, age in enumerate(stock.ages) if at not in has_prior and not seen.diagonal(at).any()
    ]


def never_caught(design: Design) -> list[int]:
    """The ages that have an F of their own, or only with each other, but never a catch."""
    never: set[int] = set()
    for number, name in enumerate(design.stock.fleets):
        ever = set(design.stock.ages[_caught_by(design, number).any(axis=0)])
        groups = (design.model.of_fleet(name).f_states or {}).values() if ever else ()
        never |= {age for ages in groups if not ever & set(ages) for age in ages}
    return sorted(never)
