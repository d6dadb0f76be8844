"""`python -m yearclass` is the `yearclass` command."""

from yearclass.cli import run

run()
