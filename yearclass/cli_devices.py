"""The command that describes the devices."""


def devices() -> None:
    """List the devices that simulations will run on."""
    import jax

    from yearclass.om import parallel, program_cache
    from yearclass.om.devices import memory

    for device in jax.local_devices():
        size = memory(device)
        print(
            f"{device.platform} {device.id}: {device.device_kind}"
            + (f", {size / 1e9:.1f} GB" if size else "")
        )
    print(f"{parallel.cores()} cores, JAX {jax.__version__}")
    print(f"Compiled programs are kept in: {program_cache.folder() or 'memory only'}")
