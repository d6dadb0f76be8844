"""The Bay of Fundy herring study, against its authors' tables and an independent fit."""

import json

import fundy
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import yearclass as yc


@pytest.fixture(scope="module")
def fits(shared):
    return fundy.beside_authors(shared("fundy-herring").parent).set_index("om")


@pytest.fixture(scope="module")
def study(shared):
    return yc.read_study(fundy.STUDY / "mse.toml", shared("fundy-herring"))


def test_the_fits_match_the_authors_tables(fits):
    assert fits.converged.all()
    for name in ("recruitment_unfished", "ssb_msy"):
        assert_allclose(fits[name], fits[f"their {name}"], rtol=0.05)
    assert_allclose(fits[["production", "recruitment"]].astype(float), [[1985, 1990]] * 12, atol=1)


def test_they_match_an_independent_fit(fits, shared):
    checks = json.loads(shared("fundy-herring/reference.json").read_text())["derived_not_published"][
        "check_fits"
    ]
    series = pd.read_csv(shared("fundy-herring/check_fit_series.csv"))
    for check in (check for check in checks if check["converged"] and check["steepness"] != 0.65):
        fit, theirs = (
            fits.fit[f"OM{check['om']}"],
            series[(series.om == check["om"]) & (series.steepness == check["steepness"])],
        )
        assert_allclose(fit.timeseries().query("quantity == 'ssb'").estimate, theirs.ssb_kt, rtol=0.002)
        assert fit.reference_points().ssb_msy_share == approx(check["dynamic_ratio"], abs=0.001)


def test_the_study_gives_its_threshold_table(study):
    assert (repr(study).count("OM"), len(study.procedures)) == (24, 16)
    result = study.run(om=["OM4", "OM20"], replicates=20)
    table = result.thresholds().set_index(["om", "procedure", "metric"]).sort_index()
    assert table.passed["worst", "NFref"].all()
    assert not table.passed["worst", "MP_45_75_318_425_3"].any()
    status_quo = result.data.sel(om="OM20", procedure="SQ", year=slice(2028, 2043))
    assert (
        table.probability["OM20", "SQ", "p_above_dynamic"]
        == (status_quo.ssb > 0.7 * status_quo.ssb_msy_dynamic).mean("replicate").min()
    )
    assert (status_quo.removals / status_quo.catch).median() == approx(100 / 82, rel=1e-4)


def test_advice_matches_the_published_tacs(study, shared):
    rows = json.loads(shared("fundy-herring/reference.json").read_text())["published"]["table_a1"]["rows"]
    index = dict.fromkeys(range(2019, 2022), 270)
    tacs = [study.advise(row["mp"], {"acoustic": index}, year=2022).tac for row in rows]
    assert tacs == approx([row["tac_kt"] for row in rows], abs=0.55)
    assert study.advise("MP_10_40_318_425_3").estimate == approx(268.809, abs=0.001)
