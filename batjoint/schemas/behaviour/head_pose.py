"""The head's pose, from three markers."""

import logging

from batjoint.analysis.behaviour import head_pose
from batjoint.analysis.behaviour.head_pose import HeadPoseParams, Poses
from batjoint.schemas.signals.recordings import Tracking
from batjoint.schemas.step import Key, Step, schema
from batjoint.timeseries import Floats

log = logging.getLogger(__name__)


@schema
class HeadPose(Step):
    """The head's position and aim from three markers, checked for rigidity (Kothari et al. 2018)."""

    definition = """
    -> Analysis
    ---
    n_complete_frames : int32          # frames with all three markers
    n_rigid_frames : int32             # of those, the frames in which they keep their distances
    front_left_m = null : float64      # true distance between these two markers
    left_right_m = null : float64      # true distance between these two markers
    right_front_m = null : float64     # true distance between these two markers
    upright_fraction = null : float64  # of the frames in flight, those with the top of the head upward
    reason = null : varchar(255)       # why poses are missing or doubtful
    """
    Params = HeadPoseParams
    needs = (Tracking.Head,)

    def make(self, key: Key) -> None:
        markers = (Tracking & key).markers()
        summary = head_pose.describe(markers, self.params(key, HeadPoseParams))
        if summary["reason"]:
            log.warning("%s/%s: %s.", key["subject_id"], key["session_id"], summary["reason"])
        self.store(key, summary)

    def at(self, time_s: Floats) -> Poses:
        """The pose at any times; NaN where the markers were lost or not rigid."""
        key = self.fetch1("KEY")
        return head_pose.poses_at((Tracking & key).markers(), time_s, self.params(key, HeadPoseParams))
