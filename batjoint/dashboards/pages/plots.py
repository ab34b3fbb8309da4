"""The data of a session's two interactive plots."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.dashboards.blocks import Plot
from batjoint.dashboards.figures.base import COLOURS
from batjoint.dashboards.pages.events import replay_list
from batjoint.database.values import plain
from batjoint.export.frames import session_key
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.signals.recordings import CallTimes, EventTimes
from batjoint.schemas.step import Key
from batjoint.timeseries import Track

_MAX_POINTS = 12_000
_NO_PATH = "#aab2ba"
_TICK_COLOURS = {"calls": "#444444", "ripples": "#7a5195", "sweeps": "#00775a"}
_EPOCH_COLOURS = ("#dbe7f0", "#d5d5d5", "#f6e7c8", "#d9eee3", "#ecdcea")


def _by_path(flights: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """Name, colour and flights of each repeated path, then of the flights on none."""
    groups = [
        (f"path {path_id:.0f}", COLOURS[int(path_id - 1) % len(COLOURS)], rows)
        for path_id, rows in flights.groupby("path_id")
    ]
    others = flights[flights.path_id.isna()]
    if groups:
        return groups + [("no path", _NO_PATH, others)] * bool(len(others))
    names = {"outbound": "outbound", "inbound": "inbound", "both": "loop or across"}
    by_direction = zip(names.items(), COLOURS, strict=False)
    groups = [(name, colour, others[others.direction == way]) for (way, name), colour in by_direction]
    return [group for group in groups if len(group[2])]


def timeline(key: Key, events: dict[str, pd.DataFrame], streams: pd.DataFrame) -> Plot:
    """One lane for each kind of event."""
    marks: list[dict[str, Any]] = []

    def mark(lane: str, name: str, colour: str, start_s: Any, stop_s: Any = None, **more: Any) -> None:
        start_s, stop_s = (
            None if t is None else np.round(np.atleast_1d(t), 3).tolist() for t in (start_s, stop_s)
        )
        marks.append(
            {"lane": lane, "name": name, "colour": colour, "start_s": start_s, "stop_s": stop_s, **more}
        )

    day = session_key(key)
    epochs = (Epoch & day).frame().sort_values(["start_s", "stop_s"], ascending=[True, False])
    ends_s: list[float] = []  # of each lane of epochs; those that overlap get lanes of their own
    for epoch, shade in zip(epochs.itertuples(), pd.factorize(epochs.condition)[0], strict=True):
        colour = _EPOCH_COLOURS[shade % len(_EPOCH_COLOURS)]
        row = next((row for row, end_s in enumerate(ends_s) if end_s <= epoch.start_s), len(ends_s))
        ends_s[row : row + 1] = [epoch.stop_s]
        mark("epochs" + " " * row, epoch.epoch_id, colour, epoch.start_s, epoch.stop_s, is_labelled=True)
    if len(excluded := (ExcludedInterval & day).intervals()):
        mark("excluded", "excluded", _NO_PATH, excluded.start_s, excluded.stop_s)
    for kind, rows in events.items():
        lane = f"{kind} ({len(rows):,})"
        if kind == "flights" and len(rows):
            for name, colour, own in _by_path(rows):
                mark(lane, f"flight, {name}", colour, own.start_s, own.stop_s)
        elif kind == "replays" and len(rows):
            for method, found in rows.groupby("method"):
                listing = replay_list(key, method)
                for name, colour, own in _by_path(found):
                    links = [listing.changed("event", replay_id=n) for n in own.replay_id.tolist()]
                    mark(
                        f"replays, {method} ({len(found):,})",
                        f"replay of {name}",
                        colour,
                        own.time_s,
                        links=links,
                    )
        else:
            mark(lane, kind[:-1], _TICK_COLOURS.get(kind, _NO_PATH), rows.time_s if len(rows) else [])
    for kind, table in (("events", EventTimes), *([("calls", CallTimes)] * ("calls" not in events))):
        if kind in set(streams.kind) and len(marked := (table & day).events()):
            mark(f"marked {kind} ({len(marked):,})", f"marked {kind[:-1]}", "#9a6400", marked.time_s)
    range_s = plain([streams.start_s.min(), streams.stop_s.max()]) if streams.start_s.notna().any() else None
    return Plot(
        "timeline",
        {"lanes": list(dict.fromkeys(m["lane"] for m in marks)), "marks": marks, "range_s": range_s},
    )


def flights(track: Track, rows: pd.DataFrame) -> Plot:
    """Each flight's line, coloured by path. A track with one axis is drawn against the time from take-off."""
    stride = int((rows.stop_s - rows.start_s).sum() / track.step_s) // _MAX_POINTS + 1
    paths, extents = [], []
    for name, colour, own in _by_path(rows):
        pieces = []
        for first, stop in np.searchsorted(track.time_s, own[["start_s", "stop_s"]].to_numpy()):
            points = track.position_m[first:stop:stride]
            if track.n_dims == 1:
                points = np.c_[points, np.arange(len(points)) * stride * track.step_s]
            pieces += [points, np.full((1, points.shape[1]), np.nan)]
        line = np.concatenate(pieces).round(3)
        extents.append(line)
        axes = np.where(np.isnan(line), None, line).T.tolist()  # type: ignore[call-overload]
        paths.append(
            {"name": f"{name} ({len(own)})", "colour": colour, **dict(zip("xyz", axes, strict=False))}
        )
    titles = [f"{axis} (m)" for axis in "xyz"[: track.n_dims]] + ["time from take-off (s)"] * (
        track.n_dims == 1
    )
    everything = np.concatenate(extents)
    size_m = np.nan_to_num(np.fmax.reduce(everything) - np.fmin.reduce(everything)) + 1e-9
    aspect = dict(zip("xyz", (1.7 * np.maximum(size_m / size_m.max(), 0.3)).tolist(), strict=False))
    return Plot("flights", {"paths": paths, "titles": titles, "aspect": aspect})
