"""The columns of oscillation that format 2 adds."""

from batjoint.database.alterations import Alteration, SetColumn

STEPS: list[Alteration] = [
    SetColumn(
        "__oscillation__cell",
        "rhythm_z = null : float64  # how much better steady cycles fit than any other shape",
    ),
    SetColumn(
        "__oscillation__cell",
        "modulation_depth = null : float64  # of that rhythm: the rate swings by this share of its mean, up to 1.8",
    ),
    SetColumn(
        "__oscillation__cell",
        "detectable_depth = null : float64  # of a steady rhythm that would be found 80% of the time; 1.8 if none",
    ),
    SetColumn(
        "__phase_lock__cell",
        "detectable_vector_length = null : float64  # that these spikes would show 80% of the time; 1 if none",
    ),
    SetColumn(
        "__theta_bout", "flight_time_s = null : float64  # the part of the searched time that was in flight"
    ),
    SetColumn(
        "__theta_bout__takeoff",
        "detectable_gain = null : float64  # the gain that would be significant 80% of the time",
    ),
    SetColumn(
        "__lfp_cycle__variability",
        "detectable_drop_hz = null : float64  # the fall in the change that would be significant 80% of the time",
    ),
    SetColumn(
        "__lfp_cycle__variability",
        "chance_change_hz = null : float64  # that, lowered by what the filter does to noise without a rhythm",
    ),
    SetColumn(
        "__lfp_cycle__variability",
        "published_p_value = null : float64  # that it is smaller than in the permutations",
    ),
]
