"""A job's hold on its target: the lock, the manifest, the pieces, and the final rename."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from simcore import InputError
from simcore._inputs import located, shown
from simcore.runners._store.locks import Lock, Shard
from simcore.runners._store.pieces import (
    MANIFEST,
    Pieces,
    differences,
    draft_in,
    flush_to_disk,
    folder_of,
    read_manifest,
    write_manifest,
)
from simcore.runners._store.sharing import fingerprint, make_way, patiently

_DIFFERENCES_SHOWN = 5
_PUBLISHED = "published"  # marks the target as this job's own, should it die before tidying up


class Workspace:
    """Lets a job that writes one file be killed at any moment and resumed.

        with Workspace(out, request, adopt=["seed"], resume=resume, overwrite=overwrite) as space:
            if space.pieces.read("chain-0") is None:
                space.pieces.commit("chain-0", work(space.request["seed"]))
            with space.publishing() as draft:
                ...  # write the whole file to this path

    Args:
        target: The file to be made. Pieces go in the folder `<target>.parts`.
        request: JSON data that settles the result. A resume with any other is refused.
        adopt: Keys of `request` that yield to the stored ones, such as a seed that was drawn.
        resume: Carry on with the pieces that are there, if any.
        overwrite: Replace the target. Without `resume`, also drop any pieces.
        shard: Share the folder with the other shards of this count. A shard always resumes.
        inputs: Files that the job reads, and so may never replace.

    Attributes:
        request: The request in force, with adopted values.
        pieces: Where to commit and read pieces.
    """

    def __init__(
        self,
        target: str | os.PathLike[str],
        request: Mapping[str, Any],
        *,
        adopt: Collection[str] = (),
        resume: bool = False,
        overwrite: bool = False,
        shard: Shard | None = None,
        inputs: Iterable[Any] = (),
    ) -> None:
        self.target = check_target(target, inputs)
        self.folder = folder_of(self.target)
        self._shared = shard is not None
        with located(target):
            try:
                self._lock = Lock(self.folder, shard)
            except OSError as error:
                raise InputError(
                    f"cannot write in the folder {self.folder}: {error.strerror}. "
                    "Choose another output (--out)."
                ) from None
            try:
                self._join(json.loads(json.dumps(request)), adopt, resume, overwrite)
            except BaseException:
                self._leave()
                raise

    def __enter__(self) -> Workspace:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure and self._began and not self._shared:
            self.abandon()
        self._leave()

    def abandon(self) -> None:
        """Forget a job that has made nothing, so that it is not in the way of the next."""
        with contextlib.suppress(OSError):
            if not self.pieces.names():
                self._clear()

    @contextlib.contextmanager
    def publishing(self) -> Iterator[Path]:
        """Yield a path to write to. It then becomes the target at once, and the pieces go."""
        draft = draft_in(self.folder)
        try:
            yield draft
            flush_to_disk(draft)
            with located(self.target):
                self._check_replaceable()
            self.pieces.commit(_PUBLISHED, json.dumps(fingerprint(draft)).encode())
            patiently(draft.replace, self.target)
        finally:
            draft.unlink(missing_ok=True)
        flush_to_disk(self.target.parent)
        self._clear()

    def _join(
        self, request: dict[str, Any], adopt: Collection[str], resume: bool, overwrite: bool
    ) -> None:
        if overwrite and not (resume or self._shared):
            self._clear()
        manifest = read_manifest(self.folder)
        self._overwrite, self._began = overwrite, manifest is None
        self._replaceable: list[Any] = [None]
        if manifest is not None:
            published = Pieces.of(self.folder, manifest).read(_PUBLISHED)
            self._replaceable += [manifest["replaces"], published and json.loads(published)]
        self._check_replaceable()
        if manifest is None:
            if not self._shared:
                self._clear()
            write_manifest(self.folder, request, fingerprint(self.target))
            manifest = read_manifest(self.folder)
        elif not (resume or self._shared):
            raise InputError(
                f"an unfinished job is in {self.folder}. Finish it with resume (--resume), "
                "or drop it with overwrite (--overwrite)."
            )
        assert manifest
        self.request: dict[str, Any] = manifest["request"]
        if found := name_differences(self.request, request, adopt):
            mend = f"delete {self.folder}" if self._shared else "use overwrite (--overwrite) alone"
            raise InputError(
                f"the unfinished job differs from this one: {found}. "
                f"Ask for the same again, or {mend} to start afresh."
            )
        self.pieces = Pieces.of(self.folder, manifest)
        if not self._shared:
            self._remove("*.draft")

    def _check_replaceable(self) -> None:
        """Leave to overwrite, once given, lasts through resumes, but only for that very file."""
        if not self._overwrite and fingerprint(self.target) not in self._replaceable:
            raise InputError(
                "the file exists. Replace it with overwrite (--overwrite), "
                "or choose another output (--out)."
            )
        make_way(self.target)

    def _clear(self) -> None:
        self._remove(MANIFEST, "*.piece", "*.draft")

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in self.folder.glob(pattern):
                patiently(path.unlink, missing_ok=True)

    def _leave(self) -> None:
        self._lock.release()
        with contextlib.suppress(OSError):
            self.folder.rmdir()  # only if it is empty


def name_differences(
    old: Mapping[str, Any], new: Mapping[str, Any], adopt: Collection[str] = ()
) -> str:
    """The first few differences between two requests, or "" if there are none."""
    kept = [{k: v for k, v in request.items() if k not in adopt} for request in (old, new)]
    found = list(islice(differences(*json.loads(json.dumps(kept))), _DIFFERENCES_SHOWN + 1))
    return "; ".join(found[:_DIFFERENCES_SHOWN] + ["and more"] * (len(found) > _DIFFERENCES_SHOWN))


def check_target(target: Any, inputs: Iterable[Any] = ()) -> Path:
    """Refuse an output path that could not be written, or that is one of the job's inputs."""
    if not isinstance(target, str | os.PathLike) or "\0" in str(target):
        raise InputError(f"out must be the path of a file, not {shown(target)}.")
    path = Path(os.path.expanduser(target))
    if os.path.islink(path):  # the work belongs on the disk that the link leads to
        path = Path(os.path.realpath(path))
    with located(path):
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(
                "the output must be a file, such as results.h5, not a folder or device."
            )
        if not os.path.isdir(path.parent):
            raise InputError(f"there is no folder {path.parent}. Make it first.")
        files = [file for file in inputs if isinstance(file, str | os.PathLike)]
        if os.path.exists(path) and any(os.path.exists(f) and path.samefile(f) for f in files):
            raise InputError("this is an input of the job. Choose another output (--out).")
    return path
