"""How each kind of result is drawn and saved. `runtime.results` explains how a result reaches these.

They reach `plots` and `reports` lazily, so that saving without a report does not load matplotlib.
"""
