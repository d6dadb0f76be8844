"""Running a study so that the same command resumes it after an interruption."""

from pathlib import Path
from typing import Any

from yearclass.api.study import AreaStudy, Study
from yearclass.cli.options import finish
from yearclass.mse.running import checkpoints
from yearclass.storage import interim_fits


def run(study: Study | AreaStudy, out: Path, no_report: bool, language: str, **options: Any) -> None:
    """Run the study with the `options`. Its finished chunks stay in `out` until the results are saved."""
    chunks = out / "chunks.partial"
    finish(study.run(progress=True, checkpoints=chunks, **options), out, no_report, language=language)
    _clear(chunks)


def _clear(chunks: Path) -> None:
    """Remove what a run kept there, in its own folder and those of its areas or parts."""
    for folder in [*chunks.glob("part-*"), *chunks.glob("area-*"), chunks]:
        if folder == chunks or not folder.is_symlink():
            interim_fits.remove(folder)
            checkpoints.remove(folder)


def search(study: Study | AreaStudy, out: Path, no_report: bool, language: str, **options: Any) -> bool:
    """The same for the study's search. Return whether it chose a cell."""
    chunks = out / "chunks.partial"
    result = study.search(progress=True, checkpoints=chunks, **options)
    finish(result, out, no_report, language=language)
    _clear(chunks)
    return result.chosen is not None
