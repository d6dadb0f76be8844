from . import cluster as cluster
from . import compilation as compilation
from . import notebook_progress as notebook_progress
from . import progress_display as progress_display
