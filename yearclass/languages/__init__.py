"""Reports in other languages.

All code writes plain English. A page or a figure translates each finished text as it takes it in, by matching
it to the templates of a gettext catalogue. So the numerical core needs no marks, and the notes in results
that were saved long ago are translated too. `scripts/translations.py` keeps the catalogues in step with the
source.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
