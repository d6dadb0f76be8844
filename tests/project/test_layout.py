"""The package's shape: imports run one way, and the shipped example is what its script makes."""

import ast
import runpy
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT

import yearclass as yc

LAYERS = ["om", "assessment", "mse"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'yearclass.' * node.level}{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_itself_and_those_below(layer):
    allowed = tuple(f"yearclass.{name}." for name in LAYERS[: LAYERS.index(layer) + 1])
    ours = [
        (path.name, name)
        for path in (ROOT / layer).rglob("*.py")
        for name in imported(path)
        if name.startswith("yearclass")
    ]
    assert ours
    assert [item for item in ours if not item[1].startswith(allowed)] == []


def test_every_public_name_loads():
    assert [name for name in yc.__all__ if getattr(yc, name) is None] == []


def test_the_command_starts_without_jax():
    code = "import sys, yearclass.cli; print(sorted({'jax', 'pandas', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_example_is_what_its_script_makes():
    def numbers(text):
        words = text.split("\n", 1)[1].replace(",", " ").split()
        return [float(word) for word in words if word[-1].isdigit()]

    for folder, made in runpy.run_path(str(ROOT / "scripts" / "make_example.py"))["FOLDERS"].items():
        for name, content in made().items():
            shipped = (ROOT / "data" / folder / name).read_text("utf-8")
            np.testing.assert_allclose(numbers(shipped), numbers(content), rtol=1e-3)
