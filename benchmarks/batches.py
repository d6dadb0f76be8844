"""The evaluations that a batch of refits spends, against those that its replicates need.

The accelerator's code is run on the CPU, with all the replicates in one batch. Nothing is timed.
"""

from pathlib import Path
from unittest import mock

import jax
from pages import STUDIES, one_area, table

from yearclass.api.study import Study
from yearclass.runtime import devices, regrouping

REPLICATES = 1000


def _row(name: str, study: Study, om: str, procedure: str) -> list[str]:
    widths: list[int] = []
    group = regrouping._group

    def counted(unfinished: jax.Array, width: int) -> jax.Array:
        jax.debug.callback(lambda _: widths.append(width), unfinished)
        return group(unfinished, width)

    study.operating_models([om])
    with mock.patch.object(regrouping, "_group", counted), devices.code_for(devices.ACCELERATOR):
        result = study.run(om, procedure, replicates=REPLICATES, chunk=REPLICATES, keep="all", progress=False)
    jax.effects_barrier()
    each = result.data.evaluations
    needed, in_step = int(each.sum()), REPLICATES * int(each.max("replicate").sum())
    refits, spent = int(result.status().refits.sum()), sum(widths)
    return [
        name,
        f"{refits:,}",
        f"{needed:,}",
        f"{spent:,}",
        f"{spent / needed:.2f}",
        f"{in_step / needed:.2f}",
    ]


def batches(shared: Path) -> None:
    herring = one_area(STUDIES / "pacific-herring/sog.toml", shared / "pacific-herring/SoG-2017")
    cod = one_area(STUDIES / "north-sea-cod/mse.toml", shared / "advice/cod2018")
    rows = [
        _row("SoG herring", herring, "DDM", "MP1"),
        _row("North Sea cod", cod, "baseline", "A_0.31_150000"),
    ]
    table("Study | Refits | Needed | Spent | Ratio | Ratio if all waited for the slowest", rows)
