import warnings

import pytest

from codesign import InputError, InputWarning
from codesign.files.matrices import mat_process
from codesign.files.matrices.variables import expected_for
from codesign.files.references import Folder


@pytest.fixture
def notes():
    """Gives the text of the InputWarnings raised so far."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield lambda: "\n".join(str(w.message) for w in caught if w.category is InputWarning)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(tmp_path, notes):
    """Follows a reference in tmp_path, as the field `key` of a plant with n states, m inputs."""

    def read(reference, key="Bw", n=None, m=None):
        return Folder(tmp_path).read(reference, expected_for(key, n, m))

    return read


@pytest.fixture
def refusal():
    """Gives the message of the InputError that a call must raise, which must be one line."""

    def refusal(function, *arguments, **options):
        with pytest.raises(InputError) as caught:
            function(*arguments, **options)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refusal


@pytest.fixture
def mat_in_process(monkeypatch):
    """Saves starting an interpreter for each sound MAT-file."""
    monkeypatch.setattr(
        mat_process, "read_mat", lambda path: mat_process.decode(mat_process.encode(path))
    )
