"""A total index that counts only some ages, against sums worked by hand."""

import jax
import numpy as np
import pandas as pd
import pytest

import yearclass as yc
from yearclass.assessment.stock.arrays import stock_biology, survey_design
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.population.observation import Errors, SurveyResponse, log_index

YEARS = range(2001, 2006)
BY_HAND = {
    "numbers": [200 * np.exp(-0.25), 100 * np.exp(-0.25)],
    "biomass": [200 * np.exp(-0.25) * 2, 100 * np.exp(-0.25) * 3],
    "ssb": [200 * 0.5 * 2, 100 * 3],
    "ssb_january": [200 * 0.5 * 2, 100 * 3],
    "spawners": [200 * 0.5, 100],
    "eggs": [200 * 0.5 * 0.5 * 10, 100 * 0.5 * 10],
}


@pytest.mark.parametrize(("measures", "at_ages_3_and_4"), BY_HAND.items())
def test_a_total_and_its_gradient_leave_out_the_other_ages(measures, at_ages_3_and_4):
    stock = yc.Stock(
        fleets={"net": yc.Fleet(pd.DataFrame(1.0, YEARS, [2, 3, 4, 5]))},
        surveys={"trawl": yc.Survey(pd.Series(1.0, YEARS), 0.5, measures, ages="3-4")},
        natural_mortality=0.2,
        maturity=[0.1, 0.5, 1, 1],
        weight=[1, 2, 3, 4],
        fecundity=10,
    )
    biology, empty = jax.tree.map(lambda table: table[0], stock_biology(stock)), np.zeros(0)
    response = SurveyResponse(np.zeros(1), empty, Errors(np.ones(1), empty))

    def predicted(log_numbers):
        cohorts = Cohorts(log_numbers=log_numbers, f=np.full((1, 4), 0.3), biology=biology)
        return log_index(survey_design(stock, "trawl"), response, cohorts)[0]

    value, gradient = jax.jit(jax.value_and_grad(predicted))(np.log([400.0, 200, 100, 50]))
    total = sum(at_ages_3_and_4)
    assert np.exp(value) == pytest.approx(total)
    np.testing.assert_allclose(gradient * total, [0, *at_ages_3_and_4, 0])
