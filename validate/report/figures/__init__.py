"""The figures that only a report shows. A result's own is in `codesign.figures`.

They are listed in `__init__.pyi` and load on first use, so the terminal needs no matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
