"""The command that describes the devices, and checks them."""

from typing import Annotated

import typer

from yearclass import cli


def devices(
    check: Annotated[
        bool, typer.Option("--check", help="Compare each one's answers and speed with the CPU's.")
    ] = False,
) -> None:
    """List the devices that simulations will run on."""
    cli.device_tables.print_devices()
    if check:
        cli.device_tables.print_check()
