"""The `yearclass` command."""

from yearclass.cli.commands import app, main, run

__all__ = ["app", "main", "run"]
