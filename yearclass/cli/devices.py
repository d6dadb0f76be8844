"""The command that describes the devices, and checks them."""

import sys
from typing import Annotated

import typer

_ROW = "{:<18}{:<9}{:<13}{:>9}{:>10}{:>12}{:>9}  {}"


def _check() -> None:
    from yearclass.cli import device_check

    print("\nEach task runs twice on the simulated example. The first run includes any compiling.")
    print(
        _ROW.format(
            "Task", "Device", "Code for", "First, s", "Second, s", "Difference", "Allowed", ""
        ).rstrip()
    )
    faults = []
    for outcome in device_check.outcomes():
        place, task = outcome.place, outcome.task
        seconds = (f"{outcome.first_seconds:.2f}", f"{outcome.second_seconds:.2f}")
        figures = ("", "", "") if outcome.error else (*seconds, f"{outcome.difference:.1e}")
        verdict = "agrees" if outcome.agrees else f"FAILED: {outcome.error}" if outcome.error else "DIFFERS"
        allowed = f"{task.tolerance:.0e}"
        print(_ROW.format(task.name, place.name, place.code.name, *figures, allowed, verdict), flush=True)
        if not outcome.agrees:
            faults.append(f"the {task.name} on {place.name}")
    if faults:
        print(
            f"Error: the CPU's answers were not reached by {', '.join(faults)}; don't base advice on that "
            "device. Set JAX_PLATFORMS=cpu, and report this table",
            file=sys.stderr,
        )
        raise typer.Exit(1)
    print("All agree with the CPU.")


def devices(
    check: Annotated[
        bool, typer.Option("--check", help="Compare each one's answers and speed with the CPU's.")
    ] = False,
) -> None:
    """List the devices that simulations will run on."""
    import jax

    from yearclass.runtime import parallel, program_cache
    from yearclass.runtime.devices import choices, memory

    for device in jax.local_devices():
        print(f"{device.platform} {device.id}: {device.device_kind}, {memory(device) / 1e9:.1f} GB")
    print(f"{parallel.cores()} cores, JAX {jax.__version__}, code for the {choices().name}")
    print(f"Compiled programs are kept in: {program_cache.folder() or 'memory only'}")
    if check:
        _check()
