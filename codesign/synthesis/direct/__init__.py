"""Direct co-design: descent in the gain and both delays, and a search over link patterns."""

from codesign.synthesis.direct.delays import Delays
from codesign.synthesis.direct.descent import DescentStatus, descend
from codesign.synthesis.direct.effort import Effort
from codesign.synthesis.direct.forecast import Forecast, Rules
from codesign.synthesis.direct.objective import ORDERS, Objective, Point
from codesign.synthesis.direct.refiner import Refiner
from codesign.synthesis.direct.search import Search
from codesign.synthesis.direct.stabilisation import stabilise
from codesign.synthesis.direct.sweeps import thin_from_the_dense_end, trace_front

__all__ = [
    "ORDERS",
    "Delays",
    "DescentStatus",
    "Effort",
    "Forecast",
    "Objective",
    "Point",
    "Refiner",
    "Rules",
    "Search",
    "descend",
    "stabilise",
    "thin_from_the_dense_end",
    "trace_front",
]
