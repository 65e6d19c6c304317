"""Finished pieces of a job, kept in a folder beside its target so that a crash loses none."""

import contextlib
import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simcore import InputError
from simcore._inputs import shown
from simcore.runners._store.sharing import patiently

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_CHECKSUM_BYTES = 32


def folder_of(target: Path) -> Path:
    return target.with_name(target.name + ".parts")


def draft_in(folder: Path) -> Path:
    return folder / f"{uuid.uuid4().hex}.draft"


@dataclass(frozen=True)
class Pieces:
    """Named pieces of bytes. It is small, so workers that share the disk can be given it.

    A piece's checksum covers its name and the job's manifest, so a piece that is damaged,
    renamed or left by another job is never read.
    """

    folder: Path
    job: bytes

    @classmethod
    def of(cls, folder: Path, manifest: Mapping[str, Any]) -> "Pieces":
        return cls(folder.absolute(), hashlib.sha256(json.dumps(manifest).encode()).digest())

    def commit(self, name: str, content: bytes) -> None:
        """Store a piece, or replace it, all at once. The name must suit a file."""
        draft = draft_in(self.folder)
        try:
            with draft.open("wb") as file:
                file.write(self._checksum(name, content))
                file.write(content)
            patiently(draft.replace, self._path(name))
        except BaseException:
            draft.unlink(missing_ok=True)
            raise

    def read(self, name: str) -> bytes | None:
        """A piece's content, or None if it is absent or damaged."""
        try:
            with self._path(name).open("rb") as file:
                checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        except FileNotFoundError:
            return None
        return content if checksum == self._checksum(name, content) else None

    def names(self) -> list[str]:
        """The pieces that are there. Only `read` tells whether one is sound."""
        return sorted(name[:-6] for name in os.listdir(self.folder) if name.endswith(".piece"))

    def size(self) -> int:
        return sum(self._path(name).stat().st_size for name in self.names())

    def discard(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.piece"

    def _checksum(self, name: str, content: bytes) -> bytes:
        digest = hashlib.sha256(self.job + name.encode())
        digest.update(content)
        return digest.digest()


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """What the unfinished job in a folder was asked for, or None if there is no such job."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version = int(manifest["format_version"])
        if version <= FORMAT_VERSION:
            return {key: manifest[key] for key in ("format_version", "request", "replaces")}
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder / MANIFEST} is damaged. Start again with overwrite (--overwrite)."
        ) from None
    raise InputError(f"{folder} was written by a newer simcore. Upgrade simcore to carry on.")


def write_manifest(folder: Path, request: Mapping[str, Any], replaces: Any) -> None:
    """Write the manifest, unless a shard that started at the same moment got there first."""
    manifest = {"format_version": FORMAT_VERSION, "request": request, "replaces": replaces}
    draft = draft_in(folder)
    try:
        draft.write_text(json.dumps(manifest), encoding="ascii")
        flush_to_disk(draft)
        try:
            os.link(draft, folder / MANIFEST)
        except OSError:  # it is there already, or the file system has no hard links
            if not (folder / MANIFEST).exists():
                draft.replace(folder / MANIFEST)
    finally:
        patiently(draft.unlink, missing_ok=True)


def flush_to_disk(path: Path) -> None:
    if path.is_dir():
        with contextlib.suppress(OSError):  # not every system can do this for a folder
            _fsync(path, os.O_RDONLY)
    else:
        _fsync(path, os.O_RDWR)


def _fsync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def differences(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """Say where two JSON values differ, as in "model.parameters.beta was 0.2 and is now 0.3"."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner = f"{place}.{key}" if place else key
            yield from differences(old.get(key), new.get(key), inner)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif old != new and (old == old or new == new):  # NaN is the same as NaN
        was, now = ("not given" if value is None else shown(value, 60) for value in (old, new))
        yield f"{place} was {was} and is now {now}"
