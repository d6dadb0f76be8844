from . import implementation as implementation
