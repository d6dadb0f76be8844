"""How each kind of result is drawn and saved. `runtime.results` explains how a result reaches these."""
