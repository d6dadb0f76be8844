"""Telling which layout an input has."""

from pathlib import Path

from yearclass.formats.folders import sam
from yearclass.formats.folders.layout import Layout
from yearclass.runtime.errors import InputError


def _with_settings(cfg: Path, data: Path | None) -> Layout:
    """Read SAM's settings with the files in `data`, or else with those beside the settings or above them."""
    above = cfg.parent.parent if cfg.parent.name not in ("", "..") else cfg.parent / ".."
    for folder in [data] if data else [cfg.parent, cfg.parent / "data", above, above / "data"]:
        if folder.is_dir() and (layout := sam.read(folder, cfg)):
            return layout
    raise InputError(
        f"{data or cfg.parent}: it has none of SAM's data files, such as cn.dat, to go with {cfg.name}; say "
        "where they are with --data (in Python, data=)"
    )


def layout_of(path: Path, data: Path | None = None) -> Layout | None:
    """Read a folder, or a file that stands for one. Any other file gives None."""
    if data and not data.is_dir():
        raise InputError(f"{data}: no such folder; give the one that holds the data files")
    if not path.is_dir():
        return _with_settings(path, data) if path.suffix.lower() == ".cfg" and path.is_file() else None
    if not data and (layout := sam.read(path)):
        return layout
    if cfg := sam.configuration(path):
        return _with_settings(cfg, data)
    if data and (layout := sam.read(data, own_cfg=False)):
        return layout
    raise InputError(f"{data or path}: no cn.dat is here, and a SAM folder needs it; name an assessment file")
