"""Gamma power in sonar sound groups and single calls."""

import pandas as pd

from batjoint.analysis.sonar import gamma
from batjoint.analysis.sonar.gamma import GammaPowerParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.signals.recordings import Lfp
from batjoint.schemas.sonar.echo_responses import EchoResponse, sonar_time
from batjoint.schemas.sonar.echo_tuning import EchoTuning
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.sorting import Unit

_COMPARISON = """
    n_single = null : int32                 # windows for single calls
    n_group = null : int32                  # windows for calls in sound groups
    single_rms_uv = null : float64          # RMS of the gamma band around single calls, less any group's share
    group_rms_uv = null : float64           # what it would be in a sound group, with the same calls and ranges
    gain_db = null : float64                # group over single
    excess_power_ratio = null : float64     # power in groups beyond the sum of their calls, over single power
    p_value = null : float64                # of that excess, by whole bouts of calls; two-sided
    is_significant = null : bool            # p_value is below alpha
    single_evoked_rms_uv = null : float64   # RMS of the averaged window, as in the paper; falls with more windows
    group_evoked_rms_uv = null : float64    # the same in sound groups
    single_peak_latency_s = null : float64  # centre of a Gaussian fitted to the mean envelope
    group_peak_latency_s = null : float64   # the same in sound groups
    lags_s = null : <blob>                  # time within the window
    single_envelope_uv = null : <blob>      # mean envelope at those lags
    group_envelope_uv = null : <blob>       # the same in sound groups
    reason = null : varchar(255)            # why the comparison or its test is missing
    detectable_excess_power_ratio = null : float64  # the excess that would be found 80% of the time
    published_single_rms_uv = null : float64        # RMS over the windows of single calls
    published_group_rms_uv = null : float64         # and over those of sound groups, which hold more calls
    published_gain_db = null : float64              # group over single; more calls and nearer echoes count too
"""


@schema
class GammaPower(Step):
    """Gamma power around calls and echo-evoked spikes, in and out of sound groups (Kothari et al. 2018)."""

    definition = """
    -> Vocalization
    ---
    n_clean_channels : int32      # channels that pass the screen for wing-beat artefact
    reason = null : varchar(255)  # why there are none
    is_range_held = null : bool   # comparisons are at equal echo range; false without EchoTuning
    """
    Params = GammaPowerParams
    cost = 10
    version = 2
    needs = (Lfp,)
    uses = (Flight, EchoTuning)

    class Channel(Part):
        """One LFP channel, around the calls."""

        definition = f"""
        -> master
        -> Lfp
        channel : int32               # counted from 0
        ---
        artefact_db = null : float64  # power in the wing-beat band over that in the gamma band
        is_clean : bool               # artefact_db is below the limit
        {_COMPARISON}
        """

    class Cell(Part):
        """A cell with an echo profile, around the first spike of each of its responses."""

        definition = f"""
        -> master
        -> Unit
        ---
        lfp_stream = null : varchar(64)  # the stream of its probe or tetrode
        lfp_channels = null : <blob>     # its nearest channel; without positions, all the clean channels
        {_COMPARISON}
        """

    def make(self, key: Key) -> None:
        params, calls = self.params(key, GammaPowerParams), (Vocalization & key).calls()
        calls = calls[sonar_time(key)[0].contains(calls.time_s)]
        responses = {}
        if has_echoes := bool(EchoTuning & key):
            responses = (EchoTuning & key).responses()
            calls = calls.merge((EchoResponse & key).first_echoes()[["call_id", "range_m"]], how="left")
        sites_um = _sites_um(key) if responses else pd.DataFrame()
        lfps, stored = (Lfp & key).joined(), (Lfp & key).proj("group_id").to_dicts()
        groups = {row["stream_id"]: row["group_id"] for row in stored if row["stream_id"] in lfps}

        channels: list[Key] = []
        cells = {unit: {"reason": "no clean LFP channel at its site"} for unit in responses}
        for stream_id, lfp in lfps.items():
            own = {
                unit: (answers.echoes, sites_um.loc[unit].to_numpy(float))
                for unit, answers in responses.items()
                if gamma.stream_of(unit.group_id, groups) == stream_id
            }
            at_calls, at_spikes = gamma.compare_on_stream(lfp, stream_id, calls, own, params, self._seed(key))
            channels, cells = channels + at_calls, cells | at_spikes

        n_clean = sum(row["is_clean"] for row in channels)
        summary = {"n_clean_channels": n_clean, "reason": None if n_clean else channels[0]["reason"]}
        summary["is_range_held"] = has_echoes
        self.store(key, summary, Channel=channels, Cell=[unit._asdict() | row for unit, row in cells.items()])


def _sites_um(key: Key) -> pd.DataFrame:
    columns = ["site_x_um", "site_y_um"]
    return (Unit & key).frame(*columns).set_index(["group_id", "unit_id"])[columns]
