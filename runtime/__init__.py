"""How anything runs: compiling and its cache, devices, threads, random draws, options and errors.

Nothing here knows of fish.
"""
