"""The package's shape: its names load lazily, and the shipped example is what its script makes."""

import runpy
import subprocess
import sys

import numpy as np
from paths import ROOT

import yearclass as yc


def test_every_public_name_loads():
    assert [name for name in yc.__all__ if getattr(yc, name) is None] == []


def test_the_command_starts_without_jax():
    code = "import sys, yearclass.cli; print(sorted({'jax', 'pandas', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_assessments_data_are_read_without_jax():
    """So a slip in a file is reported in a fraction of the time."""
    code = "import sys, yearclass.formats.inputs; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_example_is_what_its_script_makes():
    def numbers(text):
        words = text.split("\n", 1)[1].replace(",", " ").split()
        return [float(word) for word in words if word[-1].isdigit()]

    for folder, made in runpy.run_path(str(ROOT / "scripts" / "make_example.py"))["FOLDERS"].items():
        for name, content in made().items():
            shipped = (ROOT / "data" / folder / name).read_text("utf-8")
            np.testing.assert_allclose(numbers(shipped), numbers(content), rtol=1e-3)
