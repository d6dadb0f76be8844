from . import implementation as implementation
from . import running as running
