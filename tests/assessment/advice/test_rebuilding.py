"""The years that a fitted stock would take to rebuild."""

import pytest

import yearclass as yc
from yearclass.assessment.advice import rebuilding
from yearclass.om import open_loop


@pytest.mark.parametrize(("limit", "is_slow"), [(0.4, False), (1.7, True)])
def test_the_short_first_run_changes_no_answer(example_fit, limit, is_slow):
    fit = example_fit.update(reference_points={"limit": limit, "upper": 2})
    om = yc.condition(fit, biology={"recent_years": fit.model.reference_points.recent_years or 5})
    whole = open_loop.chance_of_rebuilding(om, 1, rebuilding.REPLICATES)
    years = fit.years_to_rebuild()
    assert years == whole[whole >= 0.75].index[0] - 2024
    assert (years > rebuilding._FIRST_HORIZON) == is_slow
