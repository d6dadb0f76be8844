import shutil

import numpy as np
import pytest

import yearclass as yc
from yearclass.api.catalogue import studies
from yearclass.formats.toml_files import with_likenesses

STUDY = """
[operating_models.base]
fit = "assessment.toml"
[procedures.fixed]
rule = { kind = "constant", tac = 100 }
"""


@pytest.fixture
def study(tmp_path):
    folder = shutil.copytree(yc.example().parent, tmp_path / "stock")

    def read(text):
        (folder / "study.toml").write_text(text, encoding="utf-8")
        return yc.read_study(folder / "study.toml")

    return read


def test_like_merges_tables_but_not_lists_or_other_kinds():
    first = {"rule": {"kind": "ramp", "low": 1, "years": [1, 2]}, "lag": 2}
    tables = {
        "a": first,
        "b": {"like": "a", "rule": {"years": [3]}},
        "c": {"like": "b", "rule": {"kind": "constant"}},
    }
    assert with_likenesses(tables, "procedures") == {
        "a": {"rule": {"kind": "ramp", "low": 1, "years": [1, 2]}, "lag": 2},
        "b": {"rule": {"kind": "ramp", "low": 1, "years": [3]}, "lag": 2},
        "c": {"rule": {"kind": "constant"}, "lag": 2},
    }


def test_like_in_a_file(study):
    procedures = study(STUDY + '[procedures.floor]\nlike = "fixed"\nmin_tac = 50').procedures
    assert procedures["floor"] == procedures["fixed"].update(min_tac=50) != procedures["fixed"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY + '[procedures.b]\nlike = "fixd"', "procedures.b.like: .*did you mean 'fixed'"),
        (STUDY + '[procedures.b]\nlike = "b"', "no table above is named 'b'"),
        (STUDY + '[operating_models.worst]\nlike = "base"', "worst: this name is reserved"),
        (STUDY.replace("assessment.toml", "none.toml"), "base.fit: there is no file"),
        (STUDY.replace("constant", "const"), "procedures.fixed.rule: unknown kind 'const'"),
        (STUDY.replace("100", "-1"), "procedures.fixed.rule.tac: -1 is not allowed"),
        ("replicate = 5" + STUDY, "did you mean 'replicates'"),
        ("operating_models = 1\n[procedures]", "procedures: "),
        ("[stock]", "this is an assessment file"),
        (
            STUDY + '[operating_models.base.implementation.us]\nkind = "foreign"\nhistory = "ct.dat"',
            "ct.dat: it holds several series",
        ),
    ],
)
def test_refusals(study, text, message):
    with pytest.raises(yc.InputError, match=f"study.toml: .*{message}"):
        study(text)


@pytest.mark.parametrize("choice", [{"om": "bass"}, {"procedure": ["fixes"]}, {"replicate": 3}])
def test_a_wrong_choice_is_refused(study, choice):
    with pytest.raises(yc.InputError, match="did you mean"):
        study(STUDY).run(**choice)


def test_a_saved_fit_serves_as_well_as_its_assessment(study, tmp_path, example_fit):
    example_fit.save(tmp_path / "stock" / "saved", report=False)
    om = study(STUDY.replace("assessment.toml", "saved")).operating_models()["base"]
    np.testing.assert_allclose(om.history, yc.condition(example_fit).history, rtol=1e-12)
    assert {"study.toml", "cn.dat"} <= set(om.inputs)


def test_the_mackerel_study_reads(shared):
    result = yc.read_study(studies()["mackerel"].folder / "mse.toml", shared("mackerel/data-2018"))
    assert list(result.procedures) == [f"HCR{number}" for number in range(1, 12)]


@pytest.mark.parametrize(
    ("text", "places"),
    [
        (
            "replicate = 5" + STUDY.replace("100", "-1") + '[operating_models.b]\nlike = "bass"',
            ["operating_models.b.like", "unknown key 'replicate'", "procedures.fixed.rule.tac"],
        ),
        (
            STUDY + '[operating_models.b]\nfit = "none.toml"\n[operating_models.base.surveys.egg]',
            ["operating_models.b.fit", "operating_models.base: surveys"],
        ),
    ],
)
def test_all_of_a_studys_problems_are_listed(study, text, places):
    with pytest.raises(yc.InputError) as error:
        study(text)
    for problem, place in zip(error.value.args, places, strict=True):
        assert f"study.toml: {place}" in problem
