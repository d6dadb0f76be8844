from . import fishing_levels as fishing_levels
