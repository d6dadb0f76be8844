"""Run ruff, import-linter and mypy, or those that are named: `ruff`, `imports` and `mypy`."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = ROOT / "pyproject.toml"
TREE = ROOT / "build" / "lint"
"""mypy and import-linter need the folders under their installed names, so they work on a copy here."""


def lay_out() -> None:
    shutil.rmtree(TREE / "yearclass", ignore_errors=True)
    folders = tomllib.loads(SETTINGS.read_text("utf-8"))["tool"]["setuptools"]["package-dir"]
    for package, folder in sorted(folders.items()):
        shutil.copytree(
            ROOT / folder, TREE.joinpath(*package.split(".")), ignore=shutil.ignore_patterns("__*cache__")
        )


def main(chosen: list[str]) -> int:
    tools, scripts = (
        Path(sys.executable).parent,
        [ROOT / "scripts", *sorted((ROOT / "benchmarks").glob("*.py"))],
    )
    checks: dict[str, list[tuple[Path, list[str | Path]]]] = {
        "ruff": [(ROOT, [tools / "ruff", "check"]), (ROOT, [tools / "ruff", "format", "--check"])],
        "imports": [(TREE, [tools / "lint-imports", SETTINGS, "--no-cache", "--no-logo"])],
        "mypy": [(TREE, [tools / "mypy", "--config-file", SETTINGS, "yearclass", *scripts])],
    }
    if unknown := set(chosen) - checks.keys():
        print(f"there is no check {', '.join(unknown)}; choose from {', '.join(checks)}", file=sys.stderr)
        return 2
    lay_out()
    return max(
        subprocess.call(command, cwd=folder) for name in chosen or checks for folder, command in checks[name]
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
