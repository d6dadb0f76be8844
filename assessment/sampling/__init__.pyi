from . import numpyro_kernel as numpyro_kernel
from . import statistics as statistics
