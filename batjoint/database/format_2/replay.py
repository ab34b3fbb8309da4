"""The columns of replay that format 2 adds."""

from batjoint.database.alterations import Alteration, SetColumn

_COLUMNS = {
    "__replay": """
        n_expected_false = null : float64  # of n_significant, as many as this would pass if no candidate had any order
        chance_p_value = null : float64  # the least in Replay.Chance, times the number of methods
        exceeds_chance = null : bool  # that is at most alpha
    """,
    "__replay__path": """
        n_expected_false = null : float64  # as many as this would pass the calibrated test if none had any order
    """,
    "__replay__event": """
        path_p_value = null : float64  # against permuted cell identities, on this path alone
        q_value = null : float64  # expected share of false replays in a count that takes in this p_value
        chance_of_passing = null : float64  # that it would be significant if its cells had no order
        detectable_correlation = null : float64  # sequence: the order_correlation found 80% of the time, if any
        detectable_log_ratio = null : float64  # decoded: the line_log_ratio found 80% of the time
        published_start_s = null : float64  # start of the density event, or of the extended core
        published_stop_s = null : float64  # its end
        published_speed_mps = null : float64  # sequence: from first spikes; decoded: path over duration
    """,
    "__ripple_replay__correlogram": """
        detectable_fraction = null : float64  # the share with a ripple that would be found 80% of the time
    """,
}
STEPS: list[Alteration] = [
    SetColumn(table, line.strip()) for table, lines in _COLUMNS.items() for line in lines.strip().splitlines()
]
