"""What figures need from IPython, which is optional. Only code that runs in a notebook reaches this."""

from IPython.display import display

__all__ = ["display"]
