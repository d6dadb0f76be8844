from . import catalogue as catalogue
from . import current as current
from . import translator as translator
