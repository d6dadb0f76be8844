"""The French catalogue, and the translation of finished sentences."""

import re
import runpy

import pytest
from hypothesis import given, strategies
from matplotlib.figure import Figure
from paths import ROOT

import yearclass as yc
from yearclass.assessment.model_kinds import design
from yearclass.assessment.stock.doubts import doubts_for
from yearclass.formats import study_file
from yearclass.languages import current
from yearclass.languages.translator import Translator
from yearclass.plots import labels, rendering
from yearclass.reports.fit_report import fit_page
from yearclass.reports.mse_report import mse_page

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "translations.py"))
pytestmark = pytest.mark.filterwarnings("error::yearclass.languages.current.UntranslatedWarning")


def french(text):
    translator = Translator("fr")
    return re.sub(r"\s", " ", translator(text)), list(translator.missing)


def test_every_text_of_the_source_is_translated_with_its_fields():
    """If this fails, run scripts/translations.py, and fill in what it lists."""
    catalogue = SCRIPT["updated"](SCRIPT["read"](ROOT / "yearclass" / "languages" / "fr.po"))
    entries = {entry.id: entry.string for entry in catalogue if entry.id}
    assert len(entries) > 1000 and [english for english, text in entries.items() if not text] == []
    fields = re.compile(r"\{\d+(?=\}|!s\})").findall
    assert [english for english, text in entries.items() if set(fields(english)) != set(fields(text))] == []


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        ("2,900 to 7,600", "2 900 à 7 600"),
        ("0.75 ✓", "0,75 ✓"),
        ("75%", "75 %"),
        ("1988-1994, 2018", "1988-1994, 2018"),
        ("SSB has fallen by 35% since 2019.", "La BSR a diminué de 35 % depuis 2019."),
        ("cn.dat, line 12", "cn.dat, ligne 12"),
    ],
)
def test_sentences_and_numbers(english, expected):
    assert french(english) == (expected, [])


def test_a_value_to_type_keeps_its_point():
    text, _ = french(
        "Bpa rests on the assessment's SE of 0.17. If that is too low, set ssb_sd = 0.2, which gives 85,481"
    )
    assert "0,17" in text and "ssb_sd = 0.2," in text and "85 481" in text


@given(strategies.floats(-1e9, 1e9), strategies.integers(0, 4))
def test_a_number_keeps_its_value(value, decimals):
    english = f"{value:,.{decimals}f}"
    text, missing = french(f"at least {english}")
    assert not missing
    assert float(text.removeprefix("au moins").replace(" ", "").replace(",", ".")) == float(
        english.replace(",", "")
    )


def test_an_unknown_sentence_stays_whole_and_is_counted():
    unknown = "The moon of 2020 is made of cheese, at least in part"
    assert french(unknown) == (unknown, [unknown])
    with pytest.warns(current.UntranslatedWarning, match="English: 1, such as"), current.speaking("fr"):
        current.translate(unknown)


def test_labels_are_never_translated_or_read_as_mathematics(example_evaluation):
    names = ["Median", "0.5", "$x^$", "a, b", "12,000"]
    data = example_evaluation.data.drop_vars("procedure_label").assign_coords(procedure=names)
    figure = yc.Evaluation(data).plot("by_year", language="fr")
    figure.canvas.draw()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names
    assert "0,75" in [text.get_text() for text in figure.axes[0].get_yticklabels()]
    assert figure.axes[0].get_xlabel() == "Année"


def test_an_unknown_language_is_refused_before_anything_is_written(example_fit, tmp_path):
    with pytest.raises(yc.InputError, match="'de' is not known; give en for English or fr"):
        example_fit.save(tmp_path / "out", language="de")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def unrendered(monkeypatch):
    monkeypatch.setattr(rendering, "file", lambda draw, kind: rendering.draw_on(Figure(), draw) or b"")


def test_the_example_has_no_english_left(example_evaluation, penalised_fit, unrendered):
    with current.speaking("fr"):
        assert "Rampe avec plancher" in mse_page(example_evaluation).html()
        assert "Sommaire" in fit_page(penalised_fit, penalised_fit.reference_points(), {}).html()


FOLDERS = [
    *(f"sam/{name}" for name in ("wbss-fleets", "neamackerel", "nsher-components", "nscod-biology", "nscod")),
    *(f"sam/{name}" for name in ("bluewhiting", "codIN3Ben", "nsher", "nssaithe", "nssher")),
    *(f"stocks/{name}" for name in ("CCGOMyt", "GBwinter", "GOMhaddock", "NScod", "Pollock", "USAtlHerring")),
]


@pytest.mark.filterwarnings("ignore:.*R code after")
@pytest.mark.parametrize("folder", FOLDERS)
def test_the_sentences_of_real_stocks(folder, shared):
    stock, model = yc.read_assessment(shared(folder))
    laid_out = design(stock, model)
    sentences = [*laid_out.notes, *doubts_for(stock, model), *(one.meaning for one in laid_out.parameters)]
    with current.speaking("fr"):
        labels.keep_names(stock)
        assert all(current.translate(sentence) for sentence in [*sentences, *stock.summary().iloc[:, 0]])


@pytest.mark.parametrize(
    ("study", "data"),
    [
        ("mackerel/mse.toml", "mackerel/data-2018"),
        ("fundy-herring/mse.toml", "fundy-herring"),
        ("pacific-herring/wcvi.toml", "pacific-herring/WCVI-2017"),
        ("yelloweye/north.toml", "yelloweye"),
    ],
)
def test_the_rules_of_the_studies(study, data, shared):
    file, fits, *_ = study_file.read(ROOT / "data" / "studies" / study, shared(data))
    with current.speaking("fr"):
        for source in fits.values():
            labels.keep_names(source.stock)
        for procedure in file.procedures.values():
            assert current.translate(labels.without_keys(procedure.describe()[1]))
