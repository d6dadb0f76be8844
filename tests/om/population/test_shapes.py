"""These tests run with the annotations of the numerical core checked, so a wrong shape can't broadcast."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Biology
from yearclass.om.references.options import ReferencePoints
from yearclass.om.references.reference_points import Basis, Conditions, per_recruit

BIOLOGY = Biology(*np.ones((8, 3)), catch_weight=np.ones((2, 3)))


@pytest.mark.parametrize(
    ("log_numbers", "catch", "refused"),
    [
        (np.zeros(3), np.ones(1), "catch"),
        (np.zeros(1), np.ones(2), "selectivity"),
        (np.zeros((1, 3)), np.ones(2), "log_numbers"),
    ],
)
def test_the_axes_of_arguments_must_agree(log_numbers, catch, refused):
    with pytest.raises(TypeCheckError, match=f"parameter '{refused}'"):
        dynamics.solve_f(log_numbers, np.ones((2, 3)), BIOLOGY, catch, 3.0)


def test_a_result_with_an_axis_too_many_is_refused():
    by_year = BIOLOGY._replace(natural_mortality=np.ones((4, 3)))
    with pytest.raises(TypeCheckError, match="return value"):
        dynamics.mean_numbers(dynamics.Cohorts(np.zeros(3), np.ones((2, 3)), by_year))


def test_an_equilibrium_takes_one_f():
    basis = Basis(True, 1, (1,), "constant", ReferencePoints())
    with pytest.raises(TypeCheckError, match="parameter 'fbar'"):
        per_recruit(basis, Conditions(BIOLOGY, np.ones((2, 3)), np.zeros(2), 1.0), np.ones(3))
