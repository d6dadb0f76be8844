"""How the tests run. conftest.py imports this first, before NumPy, JAX or any of the numerical core."""

import gc
import os

from jaxtyping import config, install_import_hook

NUMERICAL_CORE = [
    "yearclass.om.population",
    "yearclass.om.references",
    "yearclass.assessment.estimation.densities",
    "yearclass.assessment.state_space.likelihood",
    "yearclass.assessment.state_space.prediction",
    "yearclass.assessment.state_space.terms",
    "yearclass.assessment.state_space.laplace",
    "yearclass.assessment.state_space.block_tridiagonal",
    "yearclass.assessment.penalised.objective",
    "yearclass.assessment.penalised.compositions",
]
"""Calls in these modules can be checked against their annotations, the named axes of arrays included."""

install_import_hook(NUMERICAL_CORE, "beartype.beartype")
# The checks slow tracing down, so conftest.py switches them on only for the tests of the core.
config.update("jaxtyping_disable", True)
# Most tests compile for far longer than they run. Those marked `optimised` are compiled as a user's are.
os.environ.setdefault("YEARCLASS_UNOPTIMISED", "1")
# There is a worker for each core already, and idle threads of the linear algebra would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tracing makes millions of objects that stay, and each collection would go over them all.
gc.set_threshold(200_000, 20, 100)
