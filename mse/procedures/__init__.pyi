from . import estimators as estimators
from . import rules as rules
