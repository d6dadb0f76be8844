"""Reading a TOML file of a forecast's options, with the data files that it names. See docs/forecast.md."""

from collections.abc import Mapping
from pathlib import Path

from yearclass.assessment.stock import tables
from yearclass.formats import points_file
from yearclass.formats.data_sources import Folder, Table
from yearclass.formats.toml_files import Toml, TomlTable, digest, read_toml
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.settings import Settings


class _Named(Settings):
    table: Table


def _with_tables_read(node: Toml, place: str, folder: Folder) -> Toml:
    """Put the rows of each file that `biology.known` names in the place of its name."""
    if isinstance(node, str) or (isinstance(node, Mapping) and "file" in node):
        with within(place):
            return tables.tidy(folder.table(_Named.parse({"table": node}, place).table, place), place)
    if not isinstance(node, Mapping):
        return node
    return {key: _with_tables_read(child, f"{place}.{key}", folder) for key, child in node.items()}


def read(path: Path) -> tuple[TomlTable, dict[str, str]]:
    """Return the options in a file, and the hash of each file read. Names are relative to its folder."""
    options, folder = read_toml(path), Folder(path.parent, chosen=True)
    if {"stock", "operating_models", "areas"} & options.keys():
        raise InputError(f"{path}: this is an assessment or a study; give a file of a forecast's options")
    if options.get("interim") == "none":  # TOML has no None
        options["interim"] = None
    with within(path):
        if isinstance(name := options.get("points"), str):
            options["points"] = points_file.read(path.parent / name)
        if isinstance(biology := options.get("biology"), dict) and isinstance(biology.get("known"), Mapping):
            biology["known"] = _with_tables_read(biology["known"], "biology.known", folder)
    return options, {path.name: digest(path)} | folder.hashes
