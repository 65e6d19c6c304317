"""Writing derived files, such as tables and pictures, without harm to anything else."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from simcore import InputError

PathLike = str | os.PathLike[str]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SOURCE_SUFFIXES = (".h5", ".hdf5", ".nc", ".toml", ".py", ".xml", ".sbml", ".xlsx")


def check_target(out: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """Refuse a path that cannot be written, or whose content could not be made again."""
    path = Path(out)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if path.is_file():
        if any(given and Path(given).exists() and path.samefile(given) for given in inputs):
            raise InputError(f"{path}: this is also an input. Choose another name for the output.")
        with path.open("rb") as file:
            if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                raise InputError(f"{path}: this holds results. Choose another name for the output.")
    if path.suffix.lower() in _SOURCE_SUFFIXES:
        raise InputError(f"{path}: this output is not a {path.suffix} file. Change the ending.")
    return path


@contextmanager
def replacing(out: PathLike) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `out` only once it is complete."""
    path = check_target(out)
    if path.exists() and not path.is_file():  # a pipe or device, such as /dev/stdout
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{out}: cannot write the file: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
