"""Labels: the user's, in one language or both, and those made from definitions."""

import pytest
from small_study import om_of

import yearclass as yc
from yearclass.formats.toml_files import with_likenesses
from yearclass.languages import current
from yearclass.plots import labels

CLOSED = {"rule": {"kind": "constant", "tac": 0}}


@pytest.fixture(scope="module")
def evaluation():
    procedures = {
        "a": CLOSED | {"label": {"en": "Closed", "fr": "Fermée"}, "current": True},
        "b": CLOSED | {"label": "Twin"},
        "c": CLOSED | {"label": {"fr": "Twin"}},
        "no_label": CLOSED,
    }
    metrics = {
        "p_above_0.3B0": {"kind": "probability_above", "reference": "ssb_unfished", "times": 0.3},
        "safe": {"kind": "probability_above", "label": {"en": "Safety", "fr": "Sûreté"}},
    }
    oms = {"m1": om_of({"label": {"en": "Low M", "fr": "M faible"}})}
    return yc.evaluate(oms, procedures, metrics, years=20, replicates=200)


def test_labels_take_the_place_of_keys_but_not_in_the_tables(evaluation, tmp_path):
    saved = yc.load(evaluation.save(tmp_path, report=False))
    data = labels.labelled(saved).data
    assert list(data.procedure) == ["Closed", "Twin (b)", "Twin (c)", "no label"]
    assert list(data.metric) == ["P(SSB > 0.3 \N{MULTIPLICATION SIGN} B0), 2021-2040", "Safety"]
    assert list(data.current) == [True, False, False, False]
    assert set(saved.scorecard().metric) == {"p_above_0.3B0", "safe"}
    with current.speaking("fr"):
        data = labels.labelled(saved).data
        assert [current.translate(names[-1]) for names in (data.om.values, data.metric.values)] == [
            "M faible",
            "Sûreté",
        ]


@pytest.mark.parametrize("label", ["", " ", 3, {}, {"de": "Zu"}, {"fr": 2}])
def test_a_bad_label_is_refused(label):
    with pytest.raises(yc.InputError, match="label"):
        yc.Procedure(**CLOSED, label=label)


def test_a_likeness_does_not_take_the_label():
    tables = {"a": {"label": "A", "current": True, "min_tac": 1}, "b": {"like": "a"}}
    assert with_likenesses(tables, "procedures")["b"] == {"min_tac": 1}
