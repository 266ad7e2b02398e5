"""One `View` for each kind of result. It serves the terminal, the page and the folder.

Every module here is loaded, and a view names its result as in `View[Cost]`, so there is no list.
"""

import importlib
import pkgutil

from validate.report.views.view import Marked, View, paper_columns, view_of

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["Marked", "View", "paper_columns", "view_of"]
