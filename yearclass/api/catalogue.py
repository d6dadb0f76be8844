"""The studies and the simulated example that ship with the package."""

from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from yearclass.runtime.errors import InputError, suggest

_DATA = Path(str(files("yearclass.data")))


class Entry(NamedTuple):
    """A shipped study. `needs` says which data it needs."""

    folder: Path
    title: str
    needs: str


def studies() -> dict[str, Entry]:
    """List the shipped studies by name, from the README in each one's folder.

    A README starts with the study's title, and has a paragraph that starts with "Data:".
    """
    entries = {}
    for folder in [_DATA / "example", *sorted((_DATA / "studies").iterdir())]:
        if (folder / "README.md").is_file():
            title, *paragraphs = (folder / "README.md").read_text(encoding="utf-8").split("\n\n")
            needs = next(text for text in paragraphs if text.startswith("Data:"))
            entries[folder.name] = Entry(folder, title.lstrip("# "), " ".join(needs.split()))
    return entries


def example(name: str = "assessment.toml") -> Path:
    """Give the path of a file of the simulated example stock, such as "assessment.toml" or "mse.toml"."""
    known = sorted(path.name for path in (_DATA / "example").iterdir())
    if name not in known:
        raise InputError(f"example: there is no file '{name}'; {suggest(name, known)}")
    return _DATA / "example" / name
