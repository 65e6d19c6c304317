"""Joining a job's pieces into its results file."""

import errno
import os
import shlex
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from simcore import InputError
from simcore._inputs import listing, located
from simcore._internals import Events, size_text
from simcore.runners._store.chunks import after_chunks, unpack
from simcore.runners._store.contents import attributes_of, labels_of
from simcore.runners._store.coverage import (
    SHARD_COUNT,
    Coverage,
    Span,
    all_blocks,
    count_runs,
    dealt,
)
from simcore.runners._store.events import unpack_events, write_events
from simcore.runners._store.pieces import folder_of, read_manifest
from simcore.runners._store.request import Request
from simcore.runners._store.stored import stored_request
from simcore.runners._store.workspace import Workspace, check_target
from simcore.runners._store.writer import Writer, plain_disk_errors, writing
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
        with space.publishing() as draft:
            with (
                writing(draft, layout, labels, attributes_of(request)) as writer,
                progress_bar("Writing", count_runs(blocks), progress=progress) as advance,
            ):
                for block in blocks:
                    _write_block(writer, coverage, block)
                    advance(len(block.runs))
            if request.line_list:
                with (
                    plain_disk_errors(),
                    progress_bar("Listing", count_runs(blocks), progress=progress) as advance,
                ):
                    write_events(draft, request, _events(coverage, advance))
    except _DamagedError:
        coverage.verify(blocks)
        return False
    return True


def _read(coverage: Coverage, span: Span) -> bytes:
    if (packed := coverage.read(span)) is None:
        raise _DamagedError
    return packed


def _write_block(writer: Writer, coverage: Coverage, block: Span) -> None:
    spans = coverage.within(block)
    for span in [block] if block in spans else list(spans):
        packed = _read(coverage, span)
        if span == block:
            writer.copy(block, packed)
        elif block not in writer.written:
            writer.write(span.scenario, span.runs.start, unpack(coverage.layout, span.runs, packed))


def _events(coverage: Coverage, advance: Callable[[int], None]) -> Iterator[tuple[int, Events]]:
    """Each run's events once and in order, though pieces may overlap."""
    for block in all_blocks(coverage.layout):
        reached = block.runs.start
        for span in sorted(coverage.within(block), key=lambda s: (s.runs.start, -s.runs.stop)):
            if span.runs.stop > reached:
                events = unpack_events(after_chunks(_read(coverage, span)))
                first = events["run"].searchsorted(reached)
                yield span.scenario, {key: column[first:] for key, column in events.items()}
                advance(span.runs.stop - reached)
                reached = span.runs.stop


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
