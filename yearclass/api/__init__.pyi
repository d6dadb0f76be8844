from . import catalogue as catalogue
from . import redrawing as redrawing
from . import study as study
