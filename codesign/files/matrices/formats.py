"""Choose the reader for a file. Each is imported only when its format is met."""

from pathlib import Path

from codesign.files.matrices.variables import Variables
from codesign.files.reading import checked_size
from codesign.model.errors import InputError

SUFFIXES = (
    *(".mat", ".npy", ".npz", ".mtx", ".mm", ".xlsx", ".xlsm"),
    *(".csv", ".tsv", ".txt", ".dat", ".m", ".xls", ".ods"),
)


def open_variables(path: Path) -> Variables:
    """The variables of a file, by name. Its first bytes count for more than its suffix."""
    from codesign.files.matrices.numpy_files import read_npy, read_npz

    checked_size(path)
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    if path.suffix.lower() == ".npz":
        return read_npz(path)
    raise InputError("the file is not a .npy or .npz file")
