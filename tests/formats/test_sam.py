"""SAM folders: real ones against SAM's own results, and a simulated one for the settings that those lack."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import yearclass as yc
from yearclass import cli
from yearclass.assessment.state_space.design import design
from yearclass.formats import starter_file

FOLDERS = ["nscod", "nsher", "nsher-options", "codIN3Ben"]


@cache
def fitted(folder):
    return yc.fit(*yc.read_assessment(folder))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_gives_sams_answer(name, shared):
    fit, reference = (
        fitted(shared(f"sam/{name}")),
        json.loads(shared(f"sam/{name}/reference.json").read_text()),
    )
    assert fit.converged
    assert fit.objective == pytest.approx(reference["objective"], abs=1e-3)
    assert fit.aic() == pytest.approx(reference["aic"], abs=2e-3)
    for quantity in ("ssb", "fbar", "recruitment"):
        ours, sam = fit.timeseries().query("quantity == @quantity"), pd.DataFrame(reference[quantity])
        np.testing.assert_allclose(ours.estimate, sam.estimate, rtol=1e-3)
        np.testing.assert_allclose(ours.se_log, np.log(sam.high / sam.low) / 4, rtol=0.02)


@pytest.mark.parametrize("name", FOLDERS)
def test_init_writes_the_same_model(name, shared, tmp_path):
    folder = shared(f"sam/{name}")
    starter_file.write(folder, tmp_path / "own.toml")
    assert yc.read_assessment(tmp_path / "own.toml").model == yc.read_assessment(folder).model
    with pytest.raises(yc.InputError, match="would be lost"):
        starter_file.write(folder, tmp_path / "own.toml")


def test_beverton_holt_on_cod_ends_in_a_fit_or_a_cause(shared):
    cod = fitted(shared("sam/nscod"))
    surveys = {name: survey.update(correlation="ar") for name, survey in cod.model.surveys.items()}
    fit = cod.update(recruitment="beverton_holt", surveys=surveys)
    assert np.isfinite(fit.objective)
    assert np.isfinite(fit.summary().se).any() if fit.converged else "log_beta" in str(fit.verdict)


def test_a_sam_fit_is_saved_forecast_and_run_in_the_loop(shared, tmp_path):
    fit = fitted(shared("sam/nscod"))
    loaded = yc.load(fit.save(tmp_path, report=False))
    pd.testing.assert_frame_equal(loaded.timeseries(), fit.timeseries())
    assert loaded.model == fit.model
    # 2015 has a survey but no catch, so it is the interim year.
    result = yc.forecast(loaded, f=0.2, interim={"catch": 40_000}, noise=False)
    series, numbers = result.timeseries().set_index(["quantity", "year"])["median"], result.at_age().numbers
    assert (result.advice_year, series["catch", 2015], series["fbar", 2016]) == pytest.approx(
        (2016, 40_000, 0.2)
    )
    np.testing.assert_allclose(numbers[:6], fit.at_age().numbers[-6:])
    procedure = {"estimator": {"kind": "index_ratio", "survey": "IBTS_Q1_gam"}, "rule": {"kind": "trend"}}
    run = yc.evaluate(yc.condition(loaded), {"trend": procedure}, years=5, replicates=50)
    assert np.isfinite(run.performance().value).all()


def test_a_named_f_is_fished_with_the_mean_pattern_that_defined_it(shared):
    fit = fitted(shared("sam/nscod"))
    past = fit.at_age().pivot(index="year", columns="age", values="f")
    result = yc.forecast(fit, f=["f_spr", 0.2], interim={"catch": 40_000}, noise=False)
    named, number = (
        rows.f.to_numpy() for _, rows in result.at_age().query("year == 2016").groupby("option", sort=False)
    )
    for f, pattern, fbar in (
        (named, past.tail(5).mean(), fit.reference_points().f_spr),
        (number, past.iloc[-1], 0.2),
    ):
        np.testing.assert_allclose(f, fbar * pattern / pattern[list(fit.model.fbar_ages)].mean())


SETTINGS = {
    "maxAgePlusGroup": "1 1 0",
    "keyLogFsta": "-1 0 1 3 3 3" + " -1" * 12,
    "keyLogFpar": "-1 " * 6 + "0 4 4 4 -1 -1 " + "7" + " -1" * 5,
    "keyQpow": "-1 " * 6 + "0" + " -1" * 11,
    "keyVarObs": "0 " * 6 + "1 1 1 1 -1 -1 " + "1" + " -1" * 5,
    "keyBiomassTreat": "-1 -1 5",
    "stockRecruitmentModelCode": "3",
    "corFlag": "0",
    "fbarRange": "2 4",
    "obsLikelihoodFlag": '"LN" "LN" "LN"',
    "predVarObsLink": "-1 NA " * 9,
}


def write_folder(folder, **changes):
    """Simulated without yearclass. The catch files start at age 1, and one survey at age 0."""
    rng, years, weight = np.random.default_rng(1), 45, np.linspace(0.1, 2, 6)
    f = np.exp(np.log([0.1, 0.3, 0.5]) + 0.1 * rng.normal(size=(years, 3)).cumsum(axis=0))[
        :, [0, 0, 1, 2, 2, 2]
    ]
    f[:, 0], n = 0, np.tile(1000 * 0.6 ** np.arange(6), (years, 1))
    for year in range(1, years):
        left = n[year - 1] * np.exp(-f[year - 1] - 0.2)
        n[year] = np.array([1000, *left[:4], left[4:].sum()]) * np.exp(rng.normal(0, [0.8] + [0.1] * 5))
    z, seen = f + 0.2, n * np.exp(-0.5 * (f + 0.2))

    def rows(values, sd=0.0):
        return "\n".join(" ".join(map(str, row)) for row in values * np.exp(rng.normal(0, sd, values.shape)))

    files = {
        "cn": f"1 5\n1\n{rows((n * f / z * (1 - np.exp(-z)))[:, 1:], 0.15)}",
        "cw": f"1 5\n2\n{rows(weight[None, 1:])}",
    }
    files |= {"sw": f"0 5\n2\n{rows(weight[None])}", "mo": "0 5\n2\n0 0 0.5 1 1 1", "nm": "0 5\n3\n0.2"}
    for name, body in (files | dict.fromkeys(("pf", "pm"), "0 5\n3\n0")).items():
        (folder / f"{name}.dat").write_text(f"Simulated\n1 1\n1971 2015\n{body}\n")
    young = np.column_stack([0.01 * seen[:, 0] ** 1.4, 0.5 * seen[:, 1:3], 0.5 * seen[:, 3:].sum(axis=1)])
    text = "Simulated\n102\n"
    for name, ages, index in (("young fish", "0 3", young), ("all", "-1 -1", 2 * seen @ weight[:, None])):
        text += f"{name}\n1971 2015\n1 1 0.4 0.6\n{ages}\n1 " + rows(index, 0.2).replace("\n", "\n1 ") + "\n"
    (folder / "survey.dat").write_text(text)
    (folder / "model.cfg").write_text(
        "".join(f"${key}\n# a note\n{x}\n\n" for key, x in (SETTINGS | changes).items())
    )
    return folder


def test_power_plus_group_biomass_index_and_shared_keys_are_recovered(tmp_path):
    fit = yc.fit(*yc.read_assessment(write_folder(tmp_path)))
    table = fit.summary().set_index("parameter")
    truth = {"power_young fish": 1.4, "q_young fish_ages_1-3": 0.5, "q_all": 2, "mean_recruitment": 1000}
    truth |= {"sd_index_young fish": 0.2, "sd_catch": 0.15}
    assert fit.converged
    assert "log_sd_index_all" not in table.index
    for name, value in truth.items():
        row = table.loc[f"log_{name}"]
        assert abs(row.estimate - np.log(value)) < 3 * row.se < 0.5, name
    assert (fit.at_age().query("age == 0").f == 0).all()


def test_scaling_keys_may_be_shared_in_any_pattern(tmp_path):
    keys = "0 0 0 1 1 1  -1 -1 -1 1 1 1  2 2 2 2 0 0"
    folder = write_folder(tmp_path, noScaledYears="3", keyScaledYears="1980 1981 1990", keyParScaledYA=keys)
    laid_out = design(*yc.read_assessment(folder))
    positions = np.array(laid_out.structure.find(laid_out.structure.fleets[0].log_scale))
    acting = (laid_out.data.scaling[0] @ (positions - positions.min() + 1) - 1)[[9, 10, 19]]
    np.testing.assert_array_equal(acting.ravel(), [int(key) for key in keys.split()])
    assert laid_out.data.scaling[0].sum() == 15


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("corFlag", "5"),
        ("stockRecruitmentModelCode", "60"),
        ("obsCorStruct", '"ID" "MVN" "ID"'),
        ("obsLikelihoodFlag", '"ALN" "LN" "LN"'),
        ("initState", "1"),
        ("fracMixF", "1.1"),
        ("predVarObsLink", "0 -1"),
        ("keyXtraSd", "3 1990 2 0"),
        ("constRecBreaks", "1950"),
        ("mortalityModel", "3"),
        ("someFutureSetting", "0"),
        ("seasonTimes", "0 0.5 1"),
        ("keyBiomassTreat", "-1 -1 7"),
        ("keyLogFsta", "0 " * 18),
        ("keyVarObs", "0 0 0"),
        ("keyVarLogN", "0 1 1 one 1 1"),
        ("maxAge", "9"),
        ("corflag", "0"),
        ("corFlag=0", ""),
        ("corFlag", ""),
        ("fbarRange", "4 2"),
    ],
)
def test_a_setting_that_we_do_not_implement_is_refused_by_name(name, value, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(["check", str(write_folder(tmp_path, **{name: value}))])
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2
    assert "model.cfg, line" in line
    assert f"${name}:" in line


def test_cod_peels_and_one_step_residuals_match_sams(shared):
    result = yc.diagnose(fitted(shared("sam/nscod")), only="retro,residuals")
    reference = json.loads(shared("sam/nscod/reference.json").read_text())["retrospective"]
    np.testing.assert_allclose(result.peels.objective, reference["objective"], atol=1e-3)
    assert result.mohn.set_index("quantity").rho.to_dict() == pytest.approx(reference["mohn_rho"], abs=1e-3)
    ours = result.one_step.assign(fleet=pd.factorize(result.one_step.series)[0] + 1).query("year > 1965")
    sam = pd.read_csv(shared("sam/nscod/osa_residuals.csv")).query("year > 1965")
    both = ours.merge(sam, on=["year", "fleet", "age"])
    assert len(both) == len(sam)
    assert both.residual_x.corr(both.residual_y) > 0.99


def test_what_a_folder_lacks_or_does_not_use_is_said(tmp_path):
    write_folder(tmp_path)
    surveys = tmp_path / "survey.dat"
    surveys.write_text(surveys.read_text().replace("young fish", "all"))
    (tmp_path / "pf.dat").unlink()
    starter_file.write(tmp_path, tmp_path / "assessment.toml")
    stock = yc.read_assessment(tmp_path).stock
    assert list(stock.surveys) == ["all", "all (2)"]
    for words in ("no pf.dat", "assessment.toml played no part", "is called 'all (2)'"):
        assert any(words in note for note in stock.notes), words
    for name, message in (("tags.dat", "name it tag.dat"), ("model.cfg", "holds no setting")):
        (tmp_path / name).write_text("")
        with pytest.raises(yc.InputError, match=message):
            yc.read_assessment(tmp_path)
        (tmp_path / name).unlink()
