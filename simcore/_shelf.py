"""Large arrays in files that every process maps, so that workers share one copy in memory.

An entry is a folder that appears by atomic rename, and is checked against its checksum when read.
"""

import contextlib
import hashlib
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from simcore._cache import cache_folder

Arrays = Mapping[str, np.ndarray]

LARGE_BYTES = 16 * 2**20
_MOST_BYTES, _LONGEST_SECONDS = 16 * 2**30, 30 * 24 * 3600
# Other processes may still be about to open an entry that was used this lately.
_SAFE_SECONDS = 24 * 3600


def checksum(arrays: Arrays, label: str = "") -> str:
    digest = hashlib.sha256(label.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return digest.hexdigest()[:40]


def is_large(arrays: Arrays) -> bool:
    return sum(array.nbytes for array in arrays.values()) > LARGE_BYTES


def shelved(key: str, make: Callable[[], Arrays]) -> Arrays:
    """What `make` returns, which `key` must settle. It is shared if it is large and can be."""
    if (found := fetch(key)) is not None:
        return found
    arrays = make()
    for shelf in _shelves() if is_large(arrays) else ():
        draft = shelf / f"{key}.{uuid.uuid4().hex}"
        with contextlib.suppress(OSError):
            shelf.mkdir(mode=0o700, parents=True, exist_ok=True)
            _tidy(shelf)
            draft.mkdir()
            for name, array in arrays.items():
                np.save(draft / f"{name}.npy", array)
            (draft / "checksum").write_text(checksum(arrays, key))
            draft.rename(shelf / key)
        shutil.rmtree(draft, ignore_errors=True)
        if (found := fetch(key)) is not None:
            return found
    return arrays


def fetch(key: str) -> Arrays | None:
    for folder in (shelf / key for shelf in _shelves()):
        if not (folder / "checksum").exists():
            continue
        try:
            arrays = {file.stem: np.load(file, mmap_mode="r") for file in folder.glob("*.npy")}
            if checksum(arrays, key) == (folder / "checksum").read_text():
                with contextlib.suppress(OSError):
                    folder.touch()
                return {name: np.asarray(array) for name, array in arrays.items()}
        except (ValueError, EOFError, FileNotFoundError):
            pass
        except OSError:  # this process cannot read it now, but others may need it
            continue
        shutil.rmtree(folder, ignore_errors=True)
    return None


def _shelves() -> list[Path]:
    """The second is for where the cache cannot be written, unless someone else has made it."""
    owner = hashlib.sha256(str(cache_folder()).encode()).hexdigest()[:12]
    spare = Path(tempfile.gettempdir()) / f"simcore-tables-{owner}"
    with contextlib.suppress(OSError, AttributeError):
        if spare.lstat().st_uid != os.getuid():
            return [cache_folder() / "tables"]
    return [cache_folder() / "tables", spare]


def _tidy(shelf: Path) -> None:
    ages = {entry: time.time() - entry.stat().st_mtime for entry in shelf.iterdir()}
    total = 0
    for entry in sorted(ages, key=ages.__getitem__):
        total += sum(file.stat().st_size for file in entry.glob("*"))
        if ages[entry] > (_SAFE_SECONDS if total > _MOST_BYTES else _LONGEST_SECONDS):
            shutil.rmtree(entry, ignore_errors=True)
