"""Finding the states that no data see.

The first year's log numbers and log F have a flat prior. If nothing observes one of them, the joint density
has no peak in it, and the Laplace approximation does not exist.
"""

import numpy as np

from yearclass.assessment.state_space.design import Design


def _caught(design: Design) -> np.ndarray:
    """By year and age, whether the catch at age has an observation."""
    structure, seen = design.structure, design.data.at_age.seen
    caught = np.zeros((len(seen), structure.ages), bool)
    caught[:, structure.fishing.fished] = seen if structure.catch.at_age else seen.any(axis=1, keepdims=True)
    return caught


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
    ever = set(design.stock.ages[_caught(design).any(axis=0)])
    groups = (design.model.f_states or {}).values() if ever else ()
    return [age for ages in groups if not ever & set(ages) for age in ages]
