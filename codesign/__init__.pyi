from .answers import Cost as Cost
from .answers import Gradient as Gradient
from .answers import Margins as Margins
from .answers import ModelName as ModelName
from .answers import Roots as Roots
from .answers import h2_cost as h2_cost
from .answers import h2_gradient as h2_gradient
from .answers import rightmost_roots as rightmost_roots
from .answers import to_control as to_control
from .answers.robustness import margins as margins
from .base import Result as Result
from .errors import ComputationError as ComputationError
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .errors import NoDesignError as NoDesignError
from .examples import example as example
from .files import load as load
from .files import save as save
from .model import Problem as Problem
from .model import delay_system as delay_system
from .synthesis import BudgetStudy as BudgetStudy
from .synthesis import Design as Design
from .synthesis import DesignResult as DesignResult
from .synthesis import Method as Method
from .synthesis import budget_study as budget_study
from .synthesis import design as design

__version__: str
