"""What is made of a folder, whatever its layout."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from yearclass.formats.toml_files import Toml, TomlTable
from yearclass.formats.toml_writing import Assumed, Open

NO_SURVEY = (
    "there is no survey, and catches alone can't tell the size of the stock; add a survey or another index "
    "of abundance, in a file with survey in its name"
)
_DATA_SUFFIXES = (".dat", ".txt", ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".toml", ".cfg")


@dataclass
class Layout:
    """A folder's files as the tables of an assessment file. `init` writes those, and `fit` reads them.

    A module for a layout has a function that takes a folder and returns one of these, or None if the folder
    is not of its kind. A value that the files do not settle is `Open`, or `Assumed` where a guess will do.
    """

    kind: str
    """It completes the words "read as"."""
    folder: Path
    """The names of files are relative to it."""
    tables: TomlTable = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    """What each file, sheet or column is taken for."""
    unused: dict[str, str] = field(default_factory=dict)
    """The files and sheets that play no part, each with the reason if there is one."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    origin: Path | None = None
    """The file that directs the reading, such as a model.cfg or an index."""
    chooses_fbar: bool = True
    """Whether the Fbar ages go by catch weight when the tables give none, even without `init`."""

    @property
    def left_open(self) -> list[Open]:
        """Each value of the tables that the user must still give."""
        return [value for value in _values(self.tables) if isinstance(value, Open)]

    @property
    def assumptions(self) -> list[Assumed]:
        return [value for value in _values(self.tables) if isinstance(value, Assumed)]

    def leave_out_the_rest(self, used: set[Path]) -> list[Path]:
        """Record the folder's other data files as unused, and return them."""
        rest = [path for path in files_in(self.folder) if path.suffix.lower() in _DATA_SUFFIXES]
        rest = [path for path in rest if path not in used and path.name not in self.unused]
        self.unused |= {path.name: "" for path in rest}
        return rest

    @property
    def problems(self) -> list[str]:
        """What keeps the tables from being read, and then the files that might have supplied it."""
        problems = [value.problem for value in self.left_open if value.problem]
        for label in (label for label, reason in self.unused.items() if problems and not reason):
            problems += [doubt for doubt in self.doubts if doubt.startswith(label)]
        return [f"{self.folder}: {problem}" for problem in problems]

    def __str__(self) -> str:
        lines = [f"{self.folder} is read as {self.kind}:"]
        width = max(map(len, self.roles), default=0)
        lines += [f"  {name:<{width}}  {role}" for name, role in self.roles.items()]
        for reason in dict.fromkeys(self.unused.values()):
            names = ", ".join(name for name in self.unused if self.unused[name] == reason)
            lines.append(f"  not used: {names}" + f" ({reason})" * bool(reason))
        return "\n".join(lines)


def files_in(folder: Path) -> list[Path]:
    """List a folder's files, except hidden ones and those that Excel makes while a workbook is open."""
    return sorted(
        path for path in folder.iterdir() if path.is_file() and not path.name.startswith(("~$", "."))
    )


def _values(tables: Toml) -> Iterator[Toml]:
    if isinstance(tables, Mapping):
        for child in tables.values():
            yield from _values(child)
    else:
        yield tables


def settled(tables: Toml) -> Toml:
    """Return plain tables, with what was assumed, and with each open value at its first example."""
    if isinstance(tables, Open | Assumed):
        return tables.examples[0] if isinstance(tables, Open) else tables.value
    if isinstance(tables, Mapping):
        return {key: settled(child) for key, child in tables.items() if child is not None}
    return tables
