"""Set up .venv in this checkout, and run a task in it. It needs only Python.

python scripts/run.py demo [options of yearclass demo]
python scripts/run.py test [options of pytest]     all of the tests
python scripts/run.py quick [options of pytest]    those that are quick enough for every commit
python scripts/run.py lint [ruff] [imports] [mypy]
python scripts/run.py docs [options of mkdocs build]
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "demo": (".", ["-m", "yearclass", "demo"]),
    "test": (".[test]", ["-m", "pytest"]),
    "quick": (".[test]", ["-m", "pytest", "-m", "quick"]),
    "lint": (".[test,lint]", ["scripts/lint.py"]),
    "docs": (".[docs]", ["-m", "mkdocs", "build"]),
}
"""For each task, what to install and the arguments for Python."""


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in TASKS:
        print(__doc__, file=sys.stderr)
        return 2
    if sys.version_info < (3, 11):  # noqa: UP036
        print(f"yearclass needs Python 3.11 or later, not {sys.version.split()[0]}", file=sys.stderr)
        return 2
    package, command = TASKS[arguments[0]]
    steps = [
        [PYTHON, "-m", "pip", "install", "--quiet", "--editable", package],
        [PYTHON, *command, *arguments[1:]],
    ]
    if not PYTHON.with_name("pip.exe" if os.name == "nt" else "pip").exists():
        steps.insert(0, [sys.executable, "-m", "venv", ROOT / ".venv"])
    print("Installing into .venv; the first time takes a minute or two", flush=True)
    for step in steps:
        if status := subprocess.call([str(word) for word in step], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
