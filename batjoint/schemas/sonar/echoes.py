"""The head's pose, the echoes that the model predicts from it, and their check on a microphone array."""

import logging

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour import head_pose
from batjoint.analysis.behaviour.head_pose import HeadPoseParams, Poses
from batjoint.analysis.sonar import echoes, sound_location
from batjoint.analysis.sonar.echoes import EchoEventParams
from batjoint.analysis.sonar.sound import speed_of_sound_mps
from batjoint.analysis.sonar.sound_location import EchoValidationParams, MicrophoneArray
from batjoint.analysis.sonar.vocalizations import VocalizationParams
from batjoint.schemas.sessions import EchoObject, Session
from batjoint.schemas.signals.recordings import Audio, Tracking
from batjoint.schemas.sonar.vocalizations import Vocalization, microphones
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Floats

log = logging.getLogger(__name__)
XYZ = ["x_m", "y_m", "z_m"]
_USUAL_CALL_S = 0.003  # where a calls stream gives no durations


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


@schema
class EchoEvent(Step):
    """The echo model: where each object lies for the bat at each call (Kothari et al. 2018)."""

    definition = """
    -> Vocalization
    -> HeadPose
    ---
    n_posed_calls : int32          # calls with a valid head pose
    n_unposed_calls : int32        # calls without one, which get no echoes
    n_echoes_in_beam : int32       # echoes from objects inside the sonar beam
    speed_of_sound_mps : float64   # at the session's air temperature, or at 20 degrees Celsius
    reason = null : varchar(255)   # why there are no echoes in the beam
    """
    Params = EchoEventParams
    needs = (EchoObject,)
    uses = (Session,)

    class Pose(Part):
        """The head at a call."""

        definition = """
        -> master
        -> Vocalization.Call
        ---
        x_m : float64     # centroid of the markers
        y_m : float64     # centroid of the markers
        z_m : float64     # centroid of the markers
        aim_x : float64   # unit vector of the head aim
        aim_y : float64   # unit vector of the head aim
        aim_z : float64   # unit vector of the head aim
        """

    class Echo(Part):
        """One object's echo of one call."""

        definition = """
        -> master
        -> Vocalization.Call
        -> EchoObject
        ---
        delay_s : float64             # twice the range over the speed of sound
        arrival_s : float64           # the call's time plus the delay
        range_m : float64             # from the head to the object's position
        azimuth_rad : float64         # positive to the bat's left
        elevation_rad : float64       # positive above the plane of the markers
        off_axis_rad : float64        # between the head aim and the object
        in_beam : bool                # within half the beam's width of the head aim
        arrival_order = null : int32  # 1 for the first of a call's echoes in the beam; NULL outside the beam
        """

    def make(self, key: Key) -> None:
        calls = (Vocalization & key).calls()
        poses = (HeadPose & key).at(calls.time_s.to_numpy())
        speed_mps = speed_of_sound_mps((Session & key).fetch1("air_temperature_c"))
        found = echoes.echoes(
            calls, poses, (EchoObject & key).frame(), speed_mps, self.params(key, EchoEventParams)
        )

        heads = pd.DataFrame(
            np.c_[poses.position_m, poses.axes[:, 0]], columns=[*XYZ, "aim_x", "aim_y", "aim_z"]
        )
        heads = heads.assign(call_id=calls.call_id)[poses.is_valid]
        late = (Vocalization.Call & key & {"is_emission_time": False}).frame("time_s").call_id
        if n_late := heads.call_id.isin(late).sum():
            log.warning(
                "%s/%s: %d calls are timed at a microphone, so their echoes come late by the sound's travel "
                "time. Give the audio stream microphones_m.",
                *(key["subject_id"], key["session_id"], n_late),
            )
        steps = {"there are no calls": len(calls), "no call has a valid head pose": len(heads)}
        steps["no object was in the beam of any call"] = found.in_beam.sum()
        summary = {
            "n_posed_calls": len(heads),
            "n_unposed_calls": len(calls) - len(heads),
            "n_echoes_in_beam": found.in_beam.sum(),
            "speed_of_sound_mps": speed_mps,
            "reason": next((why for why, count in steps.items() if not count), None),
        }
        self.store(key, summary, Pose=heads, Echo=found)

    def in_beam(self) -> pd.DataFrame:
        """The echoes in the beam, in time order, with the columns of `Vocalization.calls`."""
        key = self.fetch1("KEY")
        heard = (EchoEvent.Echo & key & {"in_beam": True}).frame().drop(columns=self.primary_key)
        return heard.merge((Vocalization & key).calls()).sort_values("arrival_s", ignore_index=True)


@schema
class EchoValidation(Step):
    """Calls and echoes located on a microphone array, against the echo model (Kothari et al. 2018)."""

    definition = """
    -> EchoEvent
    ---
    n_tried : int32                       # calls whose sounds were sought
    n_calls_located : int32               # of those, calls that were located
    n_echoes_located : int32              # and first echoes that were located
    call_error_m = null : float64         # median distance of a located call from the head
    echo_error_m = null : float64         # median distance of a located echo from its object
    echo_delay_error_s = null : float64   # median of the located echo's delay minus the model's
    reason = null : varchar(255)          # why no echo was located
    """
    Params = EchoValidationParams
    needs = (Audio.Microphone,)

    class Sound(Part):
        """A sound that enough microphones agree on."""

        definition = """
        -> master
        -> Vocalization.Call
        sound : enum('call', 'echo')    # the call itself, or its first echo
        ---
        x_m : float64                   # where it came from
        y_m : float64                   # where it came from
        z_m : float64                   # where it came from
        error_m : float64               # from there to the head, or to the object
        delay_error_s = null : float64  # an echo's delay from there, minus the model's
        n_microphones : int32           # microphones in the solution
        residual_s : float64            # the largest misfit of their arrival times
        """

    def make(self, key: Key) -> None:
        params = self.params(key, EchoValidationParams)
        band_hz = self.params(key, VocalizationParams).band_hz((Vocalization & key).fetch1("call_type"))
        speed_mps = (EchoEvent & key).fetch1("speed_of_sound_mps")
        array = MicrophoneArray.of((Audio & key).signals(), microphones(key), band_hz, speed_mps)
        has_array = len(array.positions_m) >= params.min_microphones

        first = (EchoEvent & key).in_beam().query("arrival_order == 1").fillna({"duration_s": _USUAL_CALL_S})
        first = first[array.valid.contains(first.time_s) & has_array]
        first = first.iloc[np.linspace(0, len(first) - 1, min(len(first), params.max_calls)).astype(int)]
        heads_m = first[["call_id"]].merge((EchoEvent.Pose & key).frame())[XYZ].to_numpy()
        objects_m = (
            first[["object_id", "placement_id"]].merge((EchoObject & key).frame(), "left")[XYZ].to_numpy()
        )
        rows = [
            row | {"call_id": call.call_id}
            for call, head_m, object_m in zip(first.itertuples(), heads_m, objects_m, strict=True)
            for row in sound_location.check_call(
                array, call.time_s, call.duration_s, head_m, object_m, params
            )
        ]

        located = pd.DataFrame(rows, columns=["sound", "error_m", "delay_error_s"])
        calls, heard = (located[located.sound == name] for name in ("call", "echo"))
        reason = "no echo was heard by enough microphones near the time that the model expects"
        if not has_array:
            reason = (
                f"{len(array.positions_m)} usable microphones; min_microphones is {params.min_microphones}"
            )
        summary = {
            "n_tried": len(first),
            "n_calls_located": len(calls),
            "n_echoes_located": len(heard),
            "call_error_m": calls.error_m.median(),
            "echo_error_m": heard.error_m.median(),
            "echo_delay_error_s": heard.delay_error_s.median(),
            "reason": None if len(heard) else reason,
        }
        self.store(key, summary, Sound=rows)
