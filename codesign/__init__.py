"""Model, analyse and design sparse feedback with a local and a remote delay.

The exports are listed in `__init__.pyi`. Each loads on first use, so that importing is quick.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
