import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import yearclass as yc
from yearclass.assessment.state_space.design import design
from yearclass.storage import netcdf


@pytest.fixture(scope="module")
def saved(example_fit, tmp_path_factory):
    # The shared fit may hold intervals from a test that ran with other settings, which move the last digit.
    fresh = yc.Fit(example_fit.design, example_fit.estimate, example_fit.verdict)
    return fresh.save(tmp_path_factory.mktemp("fit"), report=False)


def assert_same_tables(loaded, original, names):
    for name in names.split():
        pd.testing.assert_frame_equal(
            *(pd.DataFrame(getattr(result, name)()) for result in (loaded, original))
        )
    assert repr(loaded) == repr(original)


def test_a_fit_comes_back(example_fit, saved, tmp_path):
    loaded = yc.load(saved)
    assert_same_tables(loaded, example_fit, "summary vcov timeseries at_age residuals reference_points")
    assert (loaded.model, loaded.design.given) == (example_fit.model, example_fit.design.given)
    assert (repr(loaded.stock), loaded.stock.inputs) == (repr(example_fit.stock), example_fit.stock.inputs)
    loaded.save(tmp_path, report=False)
    for name in ("summary.json", "timeseries.csv"):
        assert (tmp_path / name).read_bytes() == (saved / name).read_bytes()


def test_options_and_names_come_back(example_fit, tmp_path):
    old = example_fit.stock
    stock = old.update(
        name='Côte "nord"',
        units={"biomass": "kt"},
        first_year=old.years[0],
        weight_january=old.weight * 0.9,
        surveys={"œufs / mai": old.surveys["eggs"].update(time=0.3)},
    )
    model = example_fit.model.update(
        bound_sd=0.02,
        parameters={"sd_F": {"prior": {"median": 0.3, "sd": 2}}},
        reference_points={"spr": 0.35, "recruitment_years": "2000-2010"},
    )
    fit = yc.Fit(design(stock, model), example_fit.estimate, example_fit.verdict)
    loaded = yc.load(fit.save(tmp_path, report=False) / "fit.nc")
    assert_same_tables(loaded, fit, "timeseries residuals reference_points")
    assert (loaded.design.given, loaded.stock.first_year) == (model, old.years[0])
    assert loaded.stock.surveys["œufs / mai"].time == 0.3


def test_the_files_agree_and_open_without_yearclass(example_fit, saved):
    ssb = example_fit.timeseries().query("quantity == 'ssb'").estimate
    with xr.open_dataset(saved / "fit.nc") as data:
        np.testing.assert_array_equal(data.estimate.sel(quantity="ssb", group=""), ssb)
    table = pd.read_csv(saved / "timeseries.csv")
    assert list(table.columns) == ["year", "quantity", "group", "estimate", "low", "high"]
    np.testing.assert_allclose(table.query("quantity == 'ssb'").estimate, ssb, rtol=1e-9)
    summary = json.loads((saved / "summary.json").read_bytes())
    assert (summary["converged"], summary["objective"]) == (True, example_fit.objective)
    assert summary["provenance"]["input_hashes"] == example_fit.stock.inputs


def test_an_evaluation_comes_back(example_evaluation, tmp_path):
    loaded = yc.load(example_evaluation.save(tmp_path / "first", report=False))
    assert_same_tables(loaded, example_evaluation, "performance scorecard rebuilding status trajectories")
    xr.testing.assert_equal(loaded.data, example_evaluation.data)
    again = loaded.save(tmp_path / "second", report=False)
    xr.testing.assert_identical(yc.load(again).data, loaded.data)
    with xr.open_dataset(again / "mse.nc") as data:
        assert data.ssb.dims == ("om", "procedure", "replicate", "year")


def test_awkward_values_pass_the_checksum(tmp_path):
    variables = {"x": ("name", [-np.nan, -0.0]), "flag": ("name", [True, False]), "none": ("empty", [])}
    data = xr.Dataset(variables, {"name": ["", "é"]}, {"name": "", "seed": 2**63 - 1, "unit": "‰"})
    netcdf.write_dataset(data, "mse", tmp_path / "a.nc")
    xr.testing.assert_equal(netcdf.read_dataset(tmp_path / "a.nc"), data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign_attrs(format_version=99), "version is 99.*upgrade yearclass"),
        (lambda data: data.assign_attrs(format_version="one"), "not from yearclass"),
        (lambda data: data.drop_attrs(), "not from yearclass"),
        (lambda data: data.drop_vars("theta"), "damaged or edited"),
    ],
)
def test_foreign_files_are_refused(saved, tmp_path, change, message):
    change(xr.load_dataset(saved / "fit.nc")).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(yc.InputError, match=f"fit.nc: .*{message}"):
        yc.load(tmp_path)


def test_damaged_files_are_refused(example_fit, saved, tmp_path):
    with pytest.raises(yc.InputError, match="no saved results"):
        yc.load(tmp_path)
    whole = (saved / "fit.nc").read_bytes()
    one_number = whole.replace(example_fit.estimate.theta[:1].tobytes(), np.float64(1).tobytes())
    one_letter = whole.replace(b"Simulated", b"Sim\xfflated")
    for content in (b"", b"text", whole[: len(whole) // 2], one_number, one_letter):
        (tmp_path / "fit.nc").write_bytes(content)
        with pytest.raises(yc.InputError, match=r"fit\.nc: .*damaged"):
            yc.load(tmp_path)
