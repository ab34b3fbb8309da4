"""The columns of sonar that format 2 adds."""

from batjoint.database.alterations import Alteration, SetColumn

_GAMMA = [
    "detectable_excess_power_ratio = null : float64  # the excess that would be found 80% of the time",
    "published_single_rms_uv = null : float64  # RMS over the windows of single calls",
    "published_group_rms_uv = null : float64  # and over those of sound groups, which hold more calls",
    "published_gain_db = null : float64  # group over single; more calls and nearer echoes count too",
]
_FIELD = "detectable_sd_{} = null : float64  # SD of the widest field that would be found 80% of the time"
_ADDED = {
    "__sound_group_tuning__cell": [
        "matched_echo_counts = null : <blob>  # matched echoes of each kind of call, in each bin",
        "published_group_bins_m = null : <blob>  # bin centres over all the ranges that sound groups sampled",
        "published_group_probability = null : <blob>  # adjusted spike probability there; NaN in thin bins",
        "published_single_bins_m = null : <blob>  # bin centres over all the ranges that single calls sampled",
        "published_single_probability = null : <blob>  # adjusted spike probability there; NaN in thin bins",
    ],
    "__sound_group_tuning__width": [
        "detectable_sd_ratio = null : float64  # group over single SD that would be found 80% of the time",
        "published_group_sd_m = null : float64  # fitted to all the echoes of sound groups, as in the paper",
        "published_single_sd_m = null : float64  # and to all those of single calls",
        "published_sd_change_m = null : float64  # their difference; biased by what each kind sampled",
    ],
    "__sound_group_tuning__shift": [
        "detectable_shift_m = null : float64  # the shift toward the bat that would be found 80% of the time",
        "shared_from_m = null : float64  # the nearest bin that both kinds of call sampled",
        "shared_to_m = null : float64  # and the furthest",
        "is_at_edge = null : bool  # a centre is in one of those bins; the peak may lie beyond",
        "published_group_range_m = null : float64  # fitted to all the echoes of sound groups, as in the paper",
        "published_single_range_m = null : float64  # and to all those of single calls",
        "published_shift_m = null : float64  # their difference; biased by what each kind sampled",
    ],
    "__sound_group_tuning__first_last": [
        "detectable_response_ratio = null : float64  # last over first, above chance, found 80% of the time",
        "published_first_probability = null : float64  # share of all the first calls' echoes that it answered",
        "published_last_probability = null : float64  # and of all the last calls'",
        "published_first_range_m = null : float64  # best range, fitted to all the echoes of first calls",
        "published_last_range_m = null : float64  # and of last calls",
        "published_first_sd_m = null : float64  # the SD of that fit for first calls",
        "published_last_sd_m = null : float64  # and for last calls",
    ],
    "__gamma_power": [
        "is_range_held = null : bool  # comparisons are at equal echo range; false without EchoTuning"
    ],
    "__gamma_power__channel": _GAMMA,
    "__gamma_power__cell": _GAMMA,
    "__echo_tuning__range": [_FIELD.format("m")],
    "__echo_tuning__azimuth": [_FIELD.format("rad")],
    "__echo_tuning__elevation": [_FIELD.format("rad")],
}

STEPS: list[Alteration] = [SetColumn(table, line) for table, lines in _ADDED.items() for line in lines]
