import shutil
from pathlib import Path

import numpy as np
import pytest
import simulated_iscam as simulated
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simulated_iscam import CONTROL

import yearclass as yc
from yearclass.assessment.model_kinds import design

DATA = simulated.data_file()


def test_the_files_are_read_as_written(tmp_path):
    stock, model = yc.read_assessment(simulated.write(tmp_path))
    _, catch, index, counts = simulated.simulate()
    for at, fleet in enumerate(stock.fleets.values()):
        assert_allclose(fleet.total, catch[:, at])
        assert_allclose(fleet.numbers.fillna(0), counts[:, at])
    assert [fleet.share for fleet in stock.fleets.values()] == [0.75, 0.25]
    assert_allclose(stock.surveys["gear3"].index["all"], index)
    assert stock.surveys["gear3"].sd[[2000, 2001]].tolist() == [1, 0.5]
    assert_allclose(stock.maturity.loc[2000], simulated.MATURITY)
    assert model.fleets["gear2"].fitted_zeros == (simulated.CLOSED,)
    assert (model.catch_sd, model.natural_mortality.nodes) == (0.05, 5)
    assert set(stock.inputs) == {"simulated.dat", "any name.ctl"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_line_ends_tabs_and_commas_change_nothing(tmp_path, encoding):
    clean = yc.read_assessment(path := simulated.write(tmp_path))
    for file in tmp_path.iterdir():
        text = "# Données\n" + file.read_text().replace(" 1 1 ", "\t1, 1,\t")
        file.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    stock, model = yc.read_assessment(path)
    assert model == clean.model
    assert stock.fleets["gear2"].numbers.equals(clean.stock.fleets["gear2"].numbers)


def test_a_second_control_file_must_be_chosen(tmp_path):
    path = simulated.write(tmp_path)
    (tmp_path / "constant.CTL").write_text(CONTROL.replace("3 0.1 5 ", "-3 0.1 5 "))
    with pytest.raises(yc.InputError, match=r"any name.ctl, constant.CTL.*--control"):
        yc.read_assessment(path)
    model = yc.read_assessment(path, control=tmp_path / "constant.CTL").model
    assert model.natural_mortality.kind == "constant"


def test_an_assessment_file_names_the_gears_and_changes_the_model(tmp_path):
    simulated.write(tmp_path)
    text = (
        '[iscam]\nfile = "*.dat"\ngears = ["a", "b", "s"]\n[stock]\nlast_year = 2015\n[model]\ncatch_sd = 0.1'
    )
    (tmp_path / "own.toml").write_text(text)
    stock, model = yc.read_assessment(tmp_path / "own.toml")
    assert (list(stock.fleets), list(stock.surveys), stock.years[-1]) == (["a", "b"], ["s"], 2015)
    assert (model.catch_sd, model.variances) == (0.1, "partition")


def test_a_negative_phase_fixes_a_parameter(tmp_path):
    control = CONTROL.replace("0.8 0.2 1 4", "0.8 0.2 1 -4").replace("2 2 -1 ", "2 -2 -1 ")
    parameters = yc.read_assessment(simulated.write(tmp_path, control=control)).model.parameters
    assert (parameters["steepness"].fixed, parameters["a50_gear2"].fixed) == (0.8, 4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 1  # areas", "1 1 2  #", r"dat, line 2: the number of sexes .* is 2"),
        ("1991 1 1 1 0 1 ", "1991 1 1 1 0 2 ", "the type of catch for 1991 is 2"),
        ("1992 1 1 1 0 1 ", "1991 1 1 1 0 1 ", "line 11: catch for 1991 appears twice for gear 1"),
        ("1992 1 1 1 0 1 ", "1992 1 1 1 0 1 -", "the catch for 1992 is -"),
        (" 3  # survey", " 2  #", "the type of survey 1 is 2"),
        ("0.3 0.9", "30 90", "maturity at age 2 is 30"),
        ("1 0\n999", "1 0", "the file ends before the end marker"),
        ("1 1 6 ", "1 7 6 ", "ctl, line 15: the selectivity type of gear 2 is 7"),
        ("2 2 -1 ", "2 -1 -1 ", "mirrors another gear"),
        ("1 1 1                      # blocks", "2 1 1", "selectivity blocks of gear 1 is 2"),
        ("1 1                        # likelihood", "1 2", "the age likelihood of gear 2 is 2"),
        ("1                          # recruitment model", "2", "the recruitment model, is 2"),
        ("0                          # unfished start", "1", "an unfished first year, is 1"),
        ("1                          # share before", "0.5 #", "before spawning, is 0.5"),
        ("0.1 0.05", "0.1 x", "'x' in setting 4"),
    ],
)
def test_what_is_wrong_or_not_implemented_is_refused_by_name(tmp_path, old, new, message):
    path = simulated.write(tmp_path, DATA.replace(old, new, 1), CONTROL.replace(old, new, 1))
    with pytest.raises(yc.InputError, match=message):
        yc.read_assessment(path)


def without_comments(text):
    return [word for line in text.splitlines() for word in line.split("#")[0].split()]


@given(st.booleans(), st.floats(0, 1, exclude_max=True), st.sampled_from(["", "1 1"]))
def test_a_missing_or_extra_value_never_passes(tmp_path_factory, control, place, words):
    files = [without_comments(DATA), without_comments(CONTROL)]
    files[control][int(place * len(files[control]))] = words
    with pytest.raises(yc.InputError):
        yc.read_assessment(simulated.write(tmp_path_factory.mktemp("fuzz"), *map(" ".join, files)))


@given(st.floats(0, 1, exclude_max=True), st.sampled_from(["0", "-1", "1e300", "1e-300", "2.5", "nan", "3"]))
def test_any_control_value_gives_a_model_or_a_clear_error(tmp_path_factory, place, word):
    words = without_comments(CONTROL)
    words[int(place * len(words))] = word
    try:
        laid_out = design(
            *yc.read_assessment(simulated.write(tmp_path_factory.mktemp("f"), DATA, " ".join(words)))
        )
    except yc.InputError as error:
        assert ";" in str(error)
    else:
        assert np.all(laid_out.controls.lower <= laid_out.controls.upper)


def test_the_flag_0_makes_maturity_logistic_in_age(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "inputs/iscam-ogive", tmp_path / "stock")
    maturity = yc.read_assessment(file := folder / "stock.dat").stock.maturity
    assert_allclose(maturity.loc[2015], [0.047426, 0.268941, 0.731059, 0.952574], atol=1e-6)
    file.write_text(file.read_text(encoding="utf-8").replace("2.5 0.5", "2.5 0"), encoding="utf-8")
    with pytest.raises(yc.InputError, match="line 9: the flag 0 needs an SD of maturity above 0"):
        yc.read_assessment(file)
