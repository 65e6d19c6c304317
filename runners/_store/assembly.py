"""Joining a job's pieces into its results file."""

import errno
import os
import shlex
import shutil
from pathlib import Path

from simcore import InputError
from simcore._inputs import listing, located
from simcore._internals import size_text
from simcore.runners._store.chunks import unpack
from simcore.runners._store.contents import attributes_of, labels_of
from simcore.runners._store.coverage import SHARD_COUNT, Coverage, all_blocks, count_runs, dealt
from simcore.runners._store.pieces import folder_of, read_manifest
from simcore.runners._store.request import Request
from simcore.runners._store.stored import stored_request
from simcore.runners._store.workspace import Workspace, check_target
from simcore.runners._store.writer import writing
from simcore.runners._workers.progress import progress_bar


class _DamagedError(Exception):
    pass


def assemble(request: Request, space: Workspace, coverage: Coverage, *, progress: bool) -> bool:
    """Write the target. Return False, with `coverage` put right, if a piece proves damaged."""
    layout, blocks = request.layout, all_blocks(request.layout)
    if (needed := space.pieces.size()) > (free := shutil.disk_usage(space.folder).free):
        sizes = f"The file needs {size_text(needed)}, and {size_text(free)} is free"
        raise OSError(errno.ENOSPC, sizes)
    labels = labels_of(request, request.times, layout)
    try:
        with (
            space.publishing() as draft,
            writing(draft, layout, labels, attributes_of(request)) as writer,
            progress_bar("Writing", count_runs(blocks), progress=progress) as advance,
        ):
            for block in blocks:
                spans = coverage.within(block)
                for span in [block] if block in spans else list(spans):
                    if (packed := coverage.read(span)) is None:
                        raise _DamagedError
                    if span == block:
                        writer.copy(block, packed)
                    elif block not in writer.written:
                        writer.write(
                            span.scenario, span.runs.start, unpack(layout, span.runs, packed)
                        )
                advance(len(block.runs))
    except _DamagedError:
        coverage.verify(blocks)
        return False
    return True


def merge(out: str | os.PathLike[str], *, overwrite: bool = False, progress: bool = False) -> Path:
    """Join the shards that were run with this target. Merging twice does no harm."""
    target = check_target(out)
    with located(out):
        manifest = read_manifest(folder_of(target))
        if manifest is None:
            if not target.exists():
                raise InputError(
                    f"there are no shards in {folder_of(target)}. "
                    "Give the path that the shards had as --out."
                )
            stored_request(target)
            return target
        request = Request.from_dict(manifest["request"])
    with Workspace(out, request.to_dict(), resume=True, overwrite=overwrite) as space:
        coverage, blocks = Coverage(request.layout, space.pieces), all_blocks(request.layout)
        if any(coverage.missing(blocks)):
            coverage.verify(blocks)
        elif assemble(request, space, coverage, progress=progress):
            return target
        raise InputError(f"{out}: {_what_is_missing(coverage, out)}")


def _what_is_missing(coverage: Coverage, out: str | os.PathLike[str]) -> str:
    layout = coverage.layout
    runs = count_runs(coverage.missing(all_blocks(layout)))
    text = f"{runs:,} of {layout.scenarios * layout.runs:,} runs are missing"
    text += " or damaged" * bool(coverage.damaged)
    finish = f"here with `simcore run {shlex.quote(os.fspath(out))} --resume`"
    if not (count := int(coverage.pieces.read(SHARD_COUNT) or 0)):
        return f"{text}. Finish them {finish}."
    parts = dealt(layout, count)
    shards = [f"{i}/{count}" for i in range(count) if any(coverage.missing(parts[i::count]))]
    return (
        f"{text}, from shard{'s' * (len(shards) > 1)} {listing(shards, 100)}. Run what is "
        f"missing with --shard and merge again, or finish it {finish}."
    )
