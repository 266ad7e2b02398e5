from .estimate import estimate_h2 as estimate_h2
from .impulse import impulse_energy as impulse_energy
from .packets import stable_over_packets as stable_over_packets
from .results import Engine as Engine
from .results import EngineName as EngineName
from .results import Estimate as Estimate
from .results import ImpulseEnergy as ImpulseEnergy
from .results import PacketEstimate as PacketEstimate
from .results import SamplePath as SamplePath
from .results import Status as Status
from .trajectory import sample_path as sample_path

__version__: str
from .responses import Response as Response
from .responses import Responses as Responses
from .responses import ResponseSeries as ResponseSeries
from .responses import ResponseStatus as ResponseStatus
from .responses import respond as respond
from .stepping import RunningController as RunningController
from .stepping import controller as controller
