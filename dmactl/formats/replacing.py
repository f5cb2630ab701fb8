"""Which files an output may take the place of."""

from dmactl.core import InputError
from dmactl.formats.arrays import open_arrays
from dmactl.formats.text import AnyPath


def check_replaceable(path: AnyPath, kind: str) -> None:
    """InputError if writing a `kind` file would destroy one of another kind, which may have cost bench time."""
    try:
        with open_arrays(path) as file:
            found = file.stored_kind()
    except InputError:  # not there, or nothing that we know
        return
    if found not in (None, kind):
        raise InputError(f"{path} is a {found} file, and a {kind} file would replace it. Choose another name.")
