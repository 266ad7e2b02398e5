from .examples import example as example
from .files.problem_file import load as load
from .files.saving import save as save
from .model.errors import ComputationError as ComputationError
from .model.errors import InputError as InputError
from .model.errors import InputWarning as InputWarning
from .model.problem import Problem as Problem
from .model.problem import delay_system as delay_system
