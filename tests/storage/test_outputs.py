import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yearclass as yc
from yearclass.storage import outputs

OLD = {"a.csv": "old", "b.csv": "old", "report.html": "old"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    outputs.write(tmp_path, {name: outputs.text(text) for name, text in OLD.items()})
    return tmp_path


def test_outdated_files_go_and_others_stay(folder):
    outputs.write(folder, {"a.csv": outputs.text("new")}, outdated=["report.html", "absent"])
    assert contents(folder) == {"a.csv": "new", "b.csv": "old"}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "full"), yc.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_results(folder, fault, raised):
    def fail(path):
        path.write_text("half")
        raise fault

    with pytest.raises(raised):
        outputs.write(folder, {"a.csv": outputs.text("new"), "b.csv": fail}, outdated=["report.html"])
    assert contents(folder) == OLD


@pytest.mark.parametrize("failing_move", range(5))
def test_a_locked_file_leaves_the_old_results(folder, monkeypatch, failing_move):
    moves, replace = iter(range(99)), Path.replace

    def move(origin, target):
        if next(moves) == failing_move:
            raise PermissionError(errno.EACCES, "in use")
        return replace(origin, target)

    monkeypatch.setattr(Path, "replace", move)
    with pytest.raises(yc.InputError, match="close any of its files"):
        outputs.write(folder, dict.fromkeys(["a.csv", "b.csv"], outputs.text("new")), ["report.html"])
    assert contents(folder) == OLD


def test_places_that_cannot_take_results(folder):
    with pytest.raises(yc.InputError, match=r"a\.csv: this is a file"):
        outputs.check_folder(folder / "a.csv" / "below")
    (folder / "fit.nc").touch()
    outputs.check_folder(folder, "fit")
    with pytest.raises(yc.InputError, match=r"it holds fit\.nc"):
        outputs.check_folder(folder, "mse")
    (folder / "kept").mkdir()
    with pytest.raises(yc.InputError, match="kept: this is a folder"):
        outputs.write(folder, {}, outdated=["kept"])


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_text_stays_text_in_csv(tmp_path, kind):
    formulas, plain = ["=1+1", "+20%", "-10%", "@a"], ['a,"b"', "é\n=2", "a\r=2"]
    table = pd.DataFrame({"name": pd.Series(formulas + plain, dtype=kind), "value": -1.5})
    outputs.as_csv(table)(tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv")
    assert list(read.name) == [f"'{text}" for text in formulas] + [*plain[:2], "a\n=2"]
    assert list(read.value) == [-1.5] * 7


def test_json_is_strict(tmp_path):
    outputs.as_json({"a": (np.nan, np.float32("inf"), np.int64(2)), "é": np.True_})(tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_bytes()) == {"a": [None, None, 2], "é": True}
