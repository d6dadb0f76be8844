from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import yearclass as yc
from yearclass.assessment.estimation.verdict import Verdict
from yearclass.plots import fit_figures, labels, mse_figures, observations, rendering, series

AWKWARD = "$x^$ <b>"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return np.asarray(line.get_xdata(), float), np.asarray(line.get_ydata(), float)


def band(axes, label):
    (area,) = (collection for collection in axes.collections if collection.get_label() == label)
    corners = pd.DataFrame(area.get_paths()[0].vertices, columns=["x", "y"])
    return corners.groupby("x").y.agg(["min", "max"]).to_numpy()


def key(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_series_are_those_of_the_tables(example_fit):
    figure, table = example_fit.plot(), example_fit.timeseries()
    for axes, quantity in zip(figure.axes, ["ssb", "fbar", "recruitment", "catch"], strict=True):
        rows = table[table.quantity == quantity]
        np.testing.assert_allclose(drawn(axes, "Estimate"), [rows.year, rows.estimate])
        np.testing.assert_allclose(band(axes, "95% interval"), rows[["low", "high"]])
    assert drawn(figure.axes[0], "Limit reference (LRP)")[1][0] == example_fit.reference_points()["limit"]
    assert figure.axes[0].get_ylabel() == "SSB at spawning (t)"


def test_catch_has_its_bounds(example_fit):
    (axes,), (fleet,) = example_fit.plot("catch").axes, example_fit.stock.fleets.values()
    np.testing.assert_allclose(drawn(axes, "Lower bound")[1], fleet.lower)
    np.testing.assert_allclose(drawn(axes, "Upper bound")[1], fleet.upper)


def test_indices_are_in_the_units_of_the_survey(example_fit):
    (axes,), (survey,) = example_fit.plot("indices").axes, example_fit.stock.surveys.values()
    years, values = drawn(axes, "Observed")
    np.testing.assert_allclose(values, survey.index["all"].loc[years.astype(int)])
    assert survey.unit in axes.get_ylabel()


def test_compositions_sum_to_one(example_fit):
    all_axes = example_fit.plot("compositions").axes
    for label in ("Observed", "Predicted"):
        np.testing.assert_allclose(sum(drawn(axes, label)[1] for axes in all_axes), 1)


def test_recruits_are_set_against_their_parents(example_fit):
    table = example_fit.timeseries().pivot(index="year", columns="quantity", values="estimate")
    pairs = pd.concat([table.ssb, table.recruitment.shift(-example_fit.stock.ages[0])], axis=1).dropna()
    dots = example_fit.plot("stock_recruit").axes[0].collections[-1]
    np.testing.assert_allclose(dots.get_offsets(), pairs)


def test_equilibrium_curves_pass_through_the_reference_points(example_fit):
    points, all_axes = example_fit.reference_points(), example_fit.plot("yield").axes
    assert np.interp(points["f_spr"], *all_axes[1].lines[0].get_data()) == pytest.approx(0.4, rel=1e-3)
    assert all_axes[2].lines[0].get_ydata().max() == pytest.approx(points["msy"], rel=1e-3)


def test_any_series_and_scale_gets_its_panels(example_fit):
    residuals = example_fit.residuals()
    at_age = residuals[residuals.age.isin([1, 2])]
    table = pd.concat(
        [
            residuals[residuals.age.isna()],
            at_age.assign(series="trawl", scale="log index"),
            at_age.assign(scale="log catch"),
        ]
    )
    observations.predictions(figure := Figure(), example_fit, table)
    assert [axes.get_title() for axes in figure.axes][:3] == ["eggs", "trawl, age 1", "trawl, age 2"]
    assert figure.axes[-1].get_ylabel() == "Catch (thousands)"
    observations.residuals(figure := Figure(), example_fit, table)
    areas = figure.axes[1].collections[0].get_sizes()
    assert len(figure.axes) == 3
    assert np.ptp(areas / at_age.residual[at_age.residual >= 0]) < 1e-9


def test_a_fit_that_did_not_converge_says_so_and_has_no_intervals(example_fit):
    failed = replace(example_fit, verdict=Verdict(False, "stopped"))
    figure = failed.plot()
    assert figure.get_suptitle() == "Not converged"
    assert not any(axes.collections for axes in figure.axes)
    assert key(yc.compare({"a": example_fit, "b": failed}).plot()) == ["a", "b (not converged)"]


def test_names_stay_text_and_settings_are_left_alone(example_fit, example_evaluation):
    before = dict(mpl.rcParams)
    data = example_evaluation.data.isel(om=[0], procedure=[0])
    data = data.drop_vars(["om_label", "procedure_label"])
    evaluation = yc.Evaluation(data.assign_coords(om=[AWKWARD], procedure=[AWKWARD]))
    for figure in (yc.compare({AWKWARD: example_fit}).plot(), evaluation.plot()):
        figure.canvas.draw()  # as mathematics, the name would not parse
        assert AWKWARD in [text.get_text() for text in figure.findobj(mpl.text.Text)]
    assert dict(mpl.rcParams) == before


def test_unknown_names_get_the_choices(example_fit, example_evaluation):
    with pytest.raises(yc.InputError, match=", ".join(fit_figures.figures(example_fit))):
        example_fit.plot("pie")
    with pytest.raises(yc.InputError, match="choose from base, higher_m"):
        example_evaluation.plot(om="bass")


@pytest.mark.parametrize("quantity", ["ssb", "tac", "removals", "recruitment"])
def test_trajectories_are_those_of_the_tables(example_evaluation, quantity):
    table = example_evaluation.trajectories(quantity).query("om == 'higher_m'")
    shown = labels.by_key(labels.labelled(example_evaluation).data, "procedure")
    all_axes = example_evaluation.plot(quantity, "higher_m").axes
    for axes, (name, rows) in zip(all_axes, table.groupby("procedure", sort=False), strict=True):
        assert axes.get_title("left") == shown[name]
        np.testing.assert_allclose(drawn(axes, "Median"), [rows.year, rows["median"]])
        np.testing.assert_allclose(band(axes, "90% of replicates"), rows[["low", "high"]])
        assert axes.get_ylim() == all_axes[0].get_ylim()
        assert axes.get_ylim()[1] >= rows.high.max()


def test_trade_offs_are_the_scores(example_evaluation):
    scores = example_evaluation.scores().value.sel(om="base", procedure="ramp").to_series()
    paired = mse_figures.pairs(example_evaluation.data)
    assert paired == {"p_above_limit_5y": "median_catch", "p_above_upper_15y": "median_catch"}
    for axes, names in zip(example_evaluation.plot("trade_offs").axes, paired.items(), strict=True):
        np.testing.assert_allclose(np.ravel(drawn(axes, "Ramp")), scores[list(names)])


def test_the_same_results_give_the_same_image(example_fit):
    def draw(figure):
        series.catch(figure, example_fit)

    first = rendering.file(draw)
    with mpl.rc_context({"axes.facecolor": "red"}):
        assert rendering.file(draw) == first
