from .baseline import assert_matches_baseline as assert_matches_baseline
from .baseline import check as check
from .baseline import remove_from_baseline as remove_from_baseline
from .baseline import rename_in_baseline as rename_in_baseline
from .baseline import update_baseline as update_baseline
from .batches import batch as batch
from .convergence import converge as converge
from .pipeline import run as run
from .report import format_table as format_table
from .report import write_report as write_report
from .saved import read_result as read_result
from .stressing import stress as stress
from .verification import verify as verify

__version__: str
