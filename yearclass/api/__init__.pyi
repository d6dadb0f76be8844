from . import catalogue as catalogue
from . import study as study
