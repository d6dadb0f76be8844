"""What `yearclass devices` prints: the list of the devices, and the table of their check."""

import sys

import jax
import typer

from yearclass import cli
from yearclass.runtime import devices, parallel, program_cache

_ROW = "{:<18}{:<9}{:<13}{:>9}{:>10}{:>12}{:>9}  {}"


def print_devices() -> None:
    for device in jax.local_devices():
        print(f"{device.platform} {device.id}: {device.device_kind}, {devices.memory(device) / 1e9:.1f} GB")
    print(f"{parallel.cores()} cores, JAX {jax.__version__}, code for the {devices.choices().name}")
    print(f"Compiled programs are kept in: {program_cache.folder() or 'memory only'}")


def print_check() -> None:
    """Run the check, and print each row as it finishes. Exit with status 1 if any device disagrees."""
    print("\nEach task runs twice on the simulated example. The first run includes any compiling.")
    print(
        _ROW.format(
            "Task", "Device", "Code for", "First, s", "Second, s", "Difference", "Allowed", ""
        ).rstrip()
    )
    faults = []
    for outcome in cli.device_check.outcomes():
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
