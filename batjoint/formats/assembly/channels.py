"""Choosing channels of a signal."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from batjoint.errors import InputError
from batjoint.formats.base import Channel, listing, position_of
from batjoint.timeseries import Signal


def names_of(signal: Signal) -> tuple[str, ...]:
    return signal.channel_names or tuple(map(str, range(signal.n_channels)))


def with_channels(path: Path, signal: Signal, wanted: Sequence[str | int]) -> Signal:
    names = names_of(signal)
    chosen = [position_of(channel, names, "channel", path) for channel in wanted]
    return replace(signal, channel_names=names).take(chosen)


def which_channel(path: Path, names: Sequence[str], channel: Channel) -> int:
    """The position of the sync channel, which may go unsaid where there is only one."""
    if channel is None and len(names) != 1:
        raise InputError(f"{path}: say with channel: where the sync pulses are (found: {listing(names)}).")
    return position_of(channel or 0, names, "channel", path)


def one_channel(path: Path, signal: Signal, channel: Channel) -> Signal:
    return with_channels(path, signal, [which_channel(path, names_of(signal), channel)])
