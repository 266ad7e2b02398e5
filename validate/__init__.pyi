from .baseline import BaselineCheck as BaselineCheck
from .baseline import assert_matches_baseline as assert_matches_baseline
from .baseline import check as check
from .baseline import remove_from_baseline as remove_from_baseline
from .baseline import rename_in_baseline as rename_in_baseline
from .baseline import update_baseline as update_baseline
from .batch_result import Batch as Batch
from .batches import batch as batch
from .checks import Check as Check
from .convergence import Convergence as Convergence
from .convergence import converge as converge
from .pipeline import Run as Run
from .pipeline import run as run
from .report import TableStyle as TableStyle
from .report import format_table as format_table
from .report import write_report as write_report
from .saved import read_result as read_result
from .stressing import Stress as Stress
from .stressing import stress as stress
from .verdict import Verdict as Verdict
from .verification import Verification as Verification
from .verification import verify as verify

__version__: str
