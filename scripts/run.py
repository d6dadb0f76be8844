"""Set up .venv in this checkout, and run the demo or the tests in it. It needs only Python.

python scripts/run.py demo [options of yearclass demo]
python scripts/run.py test [options of pytest]
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {"demo": (".", ["yearclass", "demo"]), "test": (".[test]", ["pytest"])}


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
        [PYTHON, "-m", *command, *arguments[1:]],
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
