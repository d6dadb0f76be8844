"""Compiled programs in memory."""

import weakref

import numpy as np

from yearclass.runtime import compilation
from yearclass.runtime.compilation import program

doubled, halved = program(lambda x: 2 * x), program(lambda x: x / 2)


def test_only_the_programs_used_last_stay_in_memory(monkeypatch, new_programs):
    """A long-lived process would otherwise run out of memory maps, and abort."""
    monkeypatch.setattr(compilation, "_BY_MODULE", {__name__: [doubled, halved]})
    monkeypatch.setattr(compilation, "_KEPT", 6)
    doubled(np.ones(1))
    first = weakref.ref(next(iter(doubled._versions.values())).version.executable)
    for length in range(2, 12):
        assert halved(np.ones(1)) == 0.5 and doubled(np.ones(length)).sum() == 2 * length
        assert len(doubled._versions) + len(halved._versions) <= 6
    assert first() is None
    assert len(new_programs) == 12, "the one in constant use was never made again"
