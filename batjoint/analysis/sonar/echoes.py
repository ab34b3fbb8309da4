"""The echo model: where each object is for the bat when it calls (Kothari et al. 2018, Equations 4 to 7)."""

import numpy as np
import pandas as pd
from pydantic import Field

from batjoint.analysis.behaviour.head_pose import Poses
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Ints

_BOUT_GAP_S = 0.5
_MAX_BLOCK_S = 4.0


class EchoEventParams(Params):
    """The echo model."""

    beam_width_rad: float = Field(float(np.radians(50)), gt=0, le=2 * np.pi)
    """The full width of the sonar beam, a cone around the head aim: 50°, so 25° to either side."""


def echoes(
    calls: pd.DataFrame, poses: Poses, objects: pd.DataFrame, speed_mps: float, params: EchoEventParams
) -> pd.DataFrame:
    """One row for each call with a pose and each object that is in place then.

    `calls` has `call_id` and `time_s`, with one pose each. `objects` has one row per placement:
    `object_id`, `placement_id`, `start_s`, `stop_s` (NaN for no limit), `x_m`, `y_m` and `z_m`.
    """
    time_s = calls.time_s.to_numpy(float)[:, None]
    absent = (time_s < objects.start_s.to_numpy(float)) | (time_s >= objects.stop_s.to_numpy(float))
    call, placement = np.nonzero(poses.is_valid[:, None] & ~absent)
    offset_m = objects[["x_m", "y_m", "z_m"]].to_numpy(float)[placement] - poses.position_m[call]
    forward, left, up = np.einsum("nij,nj->in", poses.axes[call], offset_m)
    range_m = np.linalg.norm(offset_m, axis=1)
    off_axis_rad = np.arctan2(np.hypot(left, up), forward)
    table = pd.DataFrame(
        {
            "call_id": calls.call_id.to_numpy()[call],
            "object_id": objects.object_id.to_numpy()[placement],
            "placement_id": objects.placement_id.to_numpy()[placement],
            "delay_s": 2 * range_m / speed_mps,
            "arrival_s": time_s[call, 0] + 2 * range_m / speed_mps,
            "range_m": range_m,
            "azimuth_rad": np.arctan2(left, forward),
            "elevation_rad": np.arctan2(up, np.hypot(forward, left)),
            "off_axis_rad": off_axis_rad,
            "in_beam": off_axis_rad <= params.beam_width_rad / 2 + 1e-12,
        }
    ).sort_values(["call_id", "range_m", "object_id"], ignore_index=True)
    order = table.groupby("call_id").in_beam.cumsum()
    return table.assign(arrival_order=np.where(table.in_beam, order, None))


def call_blocks(time_s: Floats) -> Ints:
    """A block number for each call: bouts of calling, cut to a few seconds.

    Calls of one approach resemble each other in range and in the state of the brain. The calibrated tests
    therefore count blocks, not calls, as independent.
    """
    starts_bout = np.diff(time_s, prepend=-np.inf) > _BOUT_GAP_S
    bout_start_s = np.maximum.accumulate(np.where(starts_bout, time_s, -np.inf))
    piece = np.floor((time_s - bout_start_s) / _MAX_BLOCK_S)
    return np.cumsum(starts_bout | (np.diff(piece, prepend=0) != 0)) - 1


def with_group_ends(calls: pd.DataFrame) -> pd.DataFrame:
    """Calls in time order with their `block`, and whether each `is_first` or `is_last` in a sound group."""
    group = calls.sound_group_id.astype(float).fillna(0).to_numpy()
    return calls.assign(
        in_sound_group=group > 0,
        is_first=(group > 0) & (np.diff(group, prepend=0) != 0),
        is_last=(group > 0) & (np.diff(group, append=0) != 0),
        block=call_blocks(calls.time_s.to_numpy(float)),
    )
