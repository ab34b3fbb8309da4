"""The columns of sweeps that format 2 adds."""

from batjoint.database.alterations import Alteration, SetColumn

_DAY = """
detectable_amplitude_m = null : float64  # of a lead and lag that is found 80 percent of the time
surrogate_n_sweeps = null : float64  # single sweeps by chance: mean of the surrogates
excess_n_sweeps = null : float64  # the day's count, without the lab's labels, less that
count_p_value = null : float64  # that there are more than by chance
surrogate_phase_rad = null : float64  # mean wing-beat phase of the surrogates' single sweeps
surrogate_vector_length = null : float64  # how tightly those keep to it
excess_resultant = null : float64  # length of the summed phase vectors, beyond chance
phase_p_value = null : float64  # that the sweeps prefer a phase, beyond the surrogates
published_sweep_phase_rad = null : float64  # mean phase of all single sweeps, chance ones included
published_sweep_phase_low_rad = null : float64  # start of its 95 percent interval
published_sweep_phase_high_rad = null : float64  # end of that interval
published_sweep_vector_length = null : float64  # how tightly they keep to it
error_frequency_hz = null : float64  # peak beyond the surrogates', if rhythm_p_value passes
surrogate_error_frequency_hz = null : float64  # median peak of the surrogates' flights
excess_power_ratio = null : float64  # relative power at the wing beat, less the surrogates'
rhythm_p_value = null : float64  # that the error has a rhythm which the surrogates lack
instant_frequency_hz = null : float64  # median of consecutive sweeps, if count_p_value passes
surrogate_instant_frequency_hz = null : float64  # the same in the surrogates
surrogate_call_rate_hz = null : float64  # mean call rate around the surrogates' sweeps
excess_call_rate_hz = null : float64  # at sweeps, beyond chance for their phase and place
"""
_BOTH_AVERAGES = """
surrogate_swing_m = null : float64  # mean swing_m of the surrogates
surrogate_error_amplitude_m = null : float64  # their mean error_amplitude_m
surrogate_error_phase_rad = null : float64  # where their mean error peaks
excess_amplitude_m = null : float64  # of the error less the surrogates', beyond chance
surrogate_curve_m = null : <blob>  # the surrogates' mean error at the 50 phases
"""
_AVERAGE = """
detectable_amplitude_m = null : float64  # of a lead and lag that is found 80 percent of the time
n_matched_cycles = null : int32  # of each reference, on the flights that have cycles of both
shared_excess_m = null : float64  # excess_amplitude_m of that many cycles
published_shared_centre_z = null : float64  # centre_z of all the cycles of those flights
"""
_CALL_AVERAGE = """
n_matched_cycles = null : int32  # of each kind, behind the swings and amplitudes
locked_amplitude_m = null : float64  # beyond the surrogates', at the other flights' phase
published_swing_m = null : float64  # of all n_cycles, so larger for the rarer kind
published_error_amplitude_m = null : float64  # likewise
"""
_DECODING = """
traded_fraction = null : float64  # of the spikes have another cell in a surrogate; if few, sweeps remain
"""
_EVENT = """
wingbeat_frequency_hz = null : float64  # since the last sweep, if they are consecutive
"""

STEPS: list[Alteration] = [
    SetColumn(table, line)
    for table, lines in (
        ("__sweep", _DAY),
        ("__sweep__average", _BOTH_AVERAGES + _AVERAGE),
        ("__sweep__call_average", _BOTH_AVERAGES + _CALL_AVERAGE),
        ("__sweep__decoding", _DECODING),
        ("__sweep__event", _EVENT),
    )
    for line in lines.splitlines()
    if line
]
