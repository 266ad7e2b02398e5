"""Integrate the true delayed loop in time, as a witness that is independent of the analysis.

The exports are listed in `__init__.pyi`. Each loads on first use, so that importing is quick.
"""

import lazy_loader

from codesign import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
