"""Sound saved as overlapping chunks with no clock, joined where their content says that they meet."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import head_of, warn
from batjoint.formats.samples import Lazy, chain
from batjoint.timeseries import Array, Ints, Signal

MIN_PULSE = 0.2  # of full scale, on the last channel
_PROBE = 64  # samples that must be identical in two chunks


@dataclass(frozen=True)
class _Chunk:
    path: Path
    n_samples: int
    head: Array  # its first samples
    rises: Ints  # rows at which a sync pulse starts


def _created(path: Path) -> float:
    """When MATLAB wrote the file. Unlike the file's date, this survives copying."""
    match = re.search(rb"Created on: \w+ +(\w+ +\d+ [\d:]+ \d{4})", head_of(path, 116))
    try:
        return time.mktime(time.strptime(match[1].decode(), "%b %d %H:%M:%S %Y")) if match else 0.0
    except ValueError:
        return 0.0


def _find(head: Array, samples: Array) -> int | None:
    """The one row of `samples` at which `head` occurs."""
    channel = int(np.argmax([len(np.unique(column)) for column in head.T]))
    if len(head) < _PROBE or len(np.unique(head[:, channel])) < 3:
        return None
    rows = np.flatnonzero(samples[1 : len(samples) - len(head) + 1, channel] == head[0, channel]) + 1
    for step, values in enumerate(head):
        rows = rows[(samples[rows + step] == values).all(axis=1)]
    return int(rows[0]) if len(rows) == 1 else None


def _advance_by_pulses(before: _Chunk, after: _Chunk, period: float) -> int | None:
    """Rows from one chunk's start to the next's, if pulses are regular and overlap less than their period."""
    if not (len(before.rises) and len(after.rises) and period > 0):
        return None
    advance = float(before.rises[-1] - after.rises[0])
    # Overlaps of up to 2 s are usual under 3 s pulses; the rest of the period is allowed for a gap.
    return round(advance + period * np.floor((before.n_samples + 0.2 * period - advance) / period))


def splice(paths: Sequence[Path], load: Callable[[Path], Signal]) -> Signal:
    """One signal from chunks whose names and dates need not be in order.

    A chunk follows the one that contains its first samples. Where none does, it follows the one written
    before it, at the place that keeps the sync pulses on the last channel regular.
    """
    cached = lru_cache(maxsize=2)(load)
    first, chunks = cached(paths[0]), []
    for path in sorted(paths, key=_created):
        signal = cached(path)
        if (signal.rate_hz, signal.n_channels) != (first.rate_hz, first.n_channels) or not signal.n_samples:
            raise InputError(f"{path} is empty, or differs from {paths[0].name} in its rate or channels.")
        is_high = signal.read(channels=[signal.n_channels - 1])[:, 0] > MIN_PULSE
        rises = np.flatnonzero(is_high[1:] & ~is_high[:-1]) + 1
        rises = rises[np.diff(rises, prepend=0) > first.rate_hz / 10]  # not the ringing of one pulse
        rises = rises if signal.n_channels > 1 else rises[:0]
        chunks.append(_Chunk(path, signal.n_samples, signal.samples[:_PROBE].copy(), rises))
    follower: dict[int, tuple[int, int]] = {}
    for i, chunk in enumerate(chunks):
        samples = cached(chunk.path).samples[:]
        taken = {j for j, _ in follower.values()} | {i}
        for j in sorted(set(range(len(chunks))) - taken, key=lambda j: abs(j - i - 0.9))[:30]:
            if (row := _find(chunks[j].head, samples)) is not None:
                follower[i] = (j, row)
                break
    intervals = np.concatenate([np.diff(chunk.rises) for chunk in chunks])
    is_regular = len(intervals) and np.ptp(intervals) < 0.01 * np.median(intervals)
    period = float(intervals.mean()) if is_regular else 0.0
    placed: list[tuple[_Chunk, int]] = []
    for i in sorted(set(range(len(chunks))) - {j for j, _ in follower.values()}):
        start = 0
        if placed:
            before, before_start = placed[-1]
            advance = _advance_by_pulses(before, chunks[i], period)
            numbers = [int((re.findall(r"\d+", c.path.stem) or [0])[-1]) for c in (before, chunks[i])]
            waited_s = _created(chunks[i].path) - _created(before.path)
            if advance is None or numbers[1] - numbers[0] > 1 or waited_s > 1.5 * advance / first.rate_hz + 2:
                raise InputError(
                    f"{chunks[i].path} shares no samples with {before.path.name}, and sync pulses cannot place it. "
                    "A chunk between them may be missing. If the files follow each other exactly, add join: time."
                )
            warn(
                chunks[i].path,
                f"shares no samples with {before.path.name}; placed after it by the sync pulses",
            )
            start = before_start + advance
        placed.append((chunks[i], start))
        while i in follower:
            i, advance = follower[i]
            placed.append((chunks[i], placed[-1][1] + advance))
    if len(placed) < len(chunks):
        raise InputError(
            f"{paths[0]}: the chunks repeat each other, so their order is unknown. Add join: time."
        )
    starts = np.array([start for _, start in placed])
    lengths = np.minimum([chunk.n_samples for chunk, _ in placed], np.r_[np.diff(starts), 2**62])
    rows = np.r_[0, np.cumsum(lengths)[:-1]]
    is_new = np.r_[True, np.diff(starts - rows) > 2]  # pulses place a chunk only to a sample or two

    def part(chunk: _Chunk) -> Lazy:
        shape = (chunk.n_samples, first.n_channels)
        return Lazy(lambda low, high: cached(chunk.path).samples[low:high], shape, first.samples.dtype)

    return replace(
        first,
        samples=chain([part(chunk) for chunk, _ in placed], np.zeros_like(lengths), lengths),
        segment_starts_s=starts[is_new] / first.rate_hz,
        segment_rows=rows[is_new],
    )
