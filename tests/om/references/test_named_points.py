"""Given points can be named wherever a number would do, and then give what that number gives."""

import numpy as np
import pytest
from sources import life_history, simulated

import yearclass as yc

POINTS = {"b_lim": 300.0, "b_pa": 420.0, "msy_btrigger": 450.0, "f_msy": 0.21, "f_pa": 0.1}
pytestmark = pytest.mark.usefixtures("brief_settling")


def stick(lower, upper, estimator=None):
    rule = {"kind": "hockey_stick", "rate": 0.2, "lower": lower, "upper": upper}
    return {"estimator": estimator or {"kind": "perfect"}, "rule": rule}


def test_rules_and_metrics_take_a_name_for_its_number():
    om = yc.condition(life_history(), points=POINTS)
    metrics = {name: {"kind": "probability_above", "reference": name} for name in POINTS}
    data = simulated(om, {"named": stick("b_lim", "msy_btrigger"), "numbers": stick(300, 450)}, metrics)
    named = data.sel(procedure="named")
    assert np.array_equal(named.tac, data.tac.sel(procedure="numbers"))
    assert 0 < (named.ssb > 450).mean() < 1
    for name, value in POINTS.items():
        measured = named.fbar if name.startswith("f_") else named.ssb
        assert named.value.sel(metric=name).item() == pytest.approx((measured[:, 1:] > value).mean()), name


def test_only_the_given_points_change():
    plain, given = yc.condition(life_history()), yc.condition(life_history(), points=POINTS)
    assert given.references == pytest.approx({**plain.references, **POINTS}, nan_ok=True)
    assert plain.references["f_msy"] != POINTS["f_msy"]
    assert (given.start(1, np.arange(8)).past.references["f_msy"] == 0.21).all()


def test_points_are_read_from_a_table(tmp_path):
    (tmp_path / "reference_points.csv").write_text("name,value,method\nb_lim,300,given\nf_lim,,none\n")
    expected = {"b_lim": 300, "f_lim": np.nan}
    assert yc.condition(life_history(), points=tmp_path).future.points == pytest.approx(expected, nan_ok=True)
    study = yc.example("mse.toml").read_text().replace('"assessment.toml"', f"'{yc.example()}'\npoints = '.'")
    (tmp_path / "mse.toml").write_text(study)
    for table in yc.read_study(tmp_path / "mse.toml")._contents.file.operating_models.values():
        assert table.points["b_lim"] == 300
    (tmp_path / "of_fit.csv").write_text("reference,value\nf_msy,0.3\n")
    with pytest.raises(yc.InputError, match=r"of_fit\.csv: expected the columns name and value"):
        yc.condition(life_history(), points=tmp_path / "of_fit.csv")


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"blim": 3}, "did you mean 'b_lim'"),
        ({"b_lim": 5, "b_pa": 4}, "b_lim, 5, is above b_pa, 4"),
        ({"f_msy_lower": 0.4, "f_msy_upper": 0.3}, "f_msy_lower, 0.4, is above f_msy_upper"),
        ({"f_pa": -1}, "f_pa: -1 is not allowed"),
        ({"f_pa": 31}, "too high for an F"),
        (3, "give numbers by name"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(yc.InputError, match=message):
        yc.condition(life_history(), points=points)


def test_a_name_that_was_not_given_is_refused():
    om = yc.condition(life_history(), points={"b_lim": 300})
    with pytest.raises(yc.InputError, match="b_pa has not been given"):
        simulated(om, {"stick": stick("b_lim", "b_pa")})
    with pytest.raises(yc.InputError, match="f_lim has not been given"):
        simulated(om, {"stick": stick(1, 2)}, {"risk": {"kind": "probability_above", "reference": "f_lim"}})
    with pytest.raises(yc.InputError, match="a named point is a biomass"):
        yc.Procedure(**stick("b_lim", 400, {"kind": "index_mean", "survey": "trawl"}))
