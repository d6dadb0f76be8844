"""The verbs of Python, such as `fit` and `evaluate`, and the studies that a file describes."""
