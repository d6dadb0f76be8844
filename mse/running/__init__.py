"""Carrying out a study: in chunks, over devices and workers, with checkpoints."""
