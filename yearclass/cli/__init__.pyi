from . import assessment_summary as assessment_summary
from . import device_check as device_check
from . import device_tables as device_tables
from . import option_values as option_values
from . import resumable_run as resumable_run
from .commands import app as app
from .commands import main as main
from .commands import run as run
