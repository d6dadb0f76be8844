"""Fits from several starts, and the jitter. tests/test_mackerel.py has the real cases of close optima."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import yearclass as yc
from yearclass.assessment.estimation import starts
from yearclass.assessment.state_space.engine import StateSpaceEngine


@pytest.fixture(scope="module")
def known_catch_fit(example_fit):
    fleet = example_fit.stock.fleets["fishery"]
    known = fleet.update(lower=None, upper=None, total=np.sqrt(fleet.lower * fleet.upper), total_sd=0.05)
    return example_fit.update(example_fit.stock.update(fleets={"fishery": known}))


@pytest.mark.parametrize("name", ["example_fit", "known_catch_fit", "penalised_fit"])
def test_a_jittered_search_that_fails_is_not_rescued_by_the_usual_one(name, request):
    result = yc.diagnostics.jitter(request.getfixturevalue(name), jitters=2, jitter_sd=30)
    assert not result.jitter.same_optimum.any()
    assert result.checks.status[0] == "fail"


@pytest.mark.parametrize("name", ["example_fit", "penalised_fit"])
def test_more_starts_leave_a_single_optimum_as_it_is_and_are_saved(name, request, tmp_path):
    single = request.getfixturevalue(name)
    several = yc.fit(single.stock, single.design.given, starts=3, seed=4)
    np.testing.assert_array_equal(several.coef(), single.coef())
    assert "start" not in " ".join(single.notes)
    assert several.notes == ("3 of 3 starts reached this optimum, the best that was found", *single.notes)
    loaded = yc.load(several.save(tmp_path, report=False))
    assert (repr(loaded), loaded.model.starts, loaded.model.seed) == (repr(several), 3, 4)


def test_the_command_takes_starts_from_the_file_or_the_flag(run):
    file = Path("assessment.toml")
    file.write_text(file.read_text().replace("[model]", "[model]\nstarts = 2"))
    assert "2 of 2 starts" in run("fit assessment.toml --out fit --no-report")[1]
    assert "3 of 3 starts" in run("fit assessment.toml --out fit --starts 3 --seed 7")[1]
    assert "3 of 3 starts" in Path("fit/report.html").read_text(encoding="utf-8")
    assert "3 of 3 starts" in json.loads(Path("fit/summary.json").read_text())["notes"][0]
    assert yc.load("fit").model.seed == 7


@pytest.mark.parametrize("options", [{"starts": 0}, {"starts": 2.5}, {"starts": True}, {"seed": -1}])
def test_bad_starts_are_refused(example, options):
    with pytest.raises(yc.InputError, match=next(iter(options))):
        yc.fit(*example, **options)


@pytest.mark.parametrize(
    ("ends", "kept", "words"),
    [
        (
            [(5, True), (1, False), (3, True)],
            3,
            ["1 of 3", "ends 2.00 higher", "went 2.00 lower", "only one"],
        ),
        ([(1, False), (4, True), (4.001, True)], 4, ["2 of 3", "1 did not", "one start does not converge"]),
        ([(5, False), (1, False), (np.inf, False)], 5, ["none of the 3 starts converged"]),
    ],
)
def test_the_lowest_sound_optimum_is_kept(example_fit, monkeypatch, ends, kept, words):
    """The searches are stood in for. One whose sites did not settle is unsound."""
    waiting = [example_fit.estimate._replace(objective=float(value), settled=sound) for value, sound in ends]
    monkeypatch.setattr(StateSpaceEngine, "estimate", lambda *_: waiting.pop(0))
    fit = example_fit.update(starts=3)
    assert (fit.objective, fit.converged) == (kept, any(sound for _, sound in ends))
    assert [text for text in words if text not in repr(fit)] == []


def test_the_seed_sets_the_starts_and_the_jitter_repeats_none_of_them(example_fit, monkeypatch):
    begun = []

    def search(self, sound, begin, progress):
        begun.extend([tuple(begin.theta)] if begin else [])
        return example_fit.estimate

    monkeypatch.setattr(StateSpaceEngine, "estimate", search)
    fit = example_fit.update(starts=4)
    example_fit.update(starts=4)
    assert (len(begun), len(set(begun))) == (6, 3)
    example_fit.update(starts=4, seed=2)
    yc.diagnostics.jitter(fit, jitters=3)
    assert len(set(begun)) == 9
    assert (np.array(begun) - fit.estimate.theta).std() == pytest.approx(starts.SCATTER_SD, rel=0.2)


def test_every_refit_of_the_diagnostics_has_the_fits_starts(example_fit, monkeypatch):
    counts = []

    def best_estimate(design, begin, count, progress):
        counts.append(count)
        return example_fit.estimate

    monkeypatch.setattr(starts, "best_estimate", best_estimate)
    fit = replace(example_fit, design=example_fit.design._replace(model=example_fit.model.update(starts=6)))
    result = yc.diagnose(
        fit, only="retro,jitter,self_test,profile", peels=1, jitters=2, simulations=1, points=3
    )
    assert counts == [6, 1, 1, 6, 6, 6, 6]
    assert "each refit but the jitter's is the best of 6 starts, as the fit is" in result.notes
