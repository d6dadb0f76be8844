from . import root_finding as root_finding
