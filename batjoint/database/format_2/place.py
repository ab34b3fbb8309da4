"""The columns of place that format 2 adds."""

from batjoint.database.alterations import Alteration, SetColumn

_COLUMNS = {
    "__path_field": """
        published_n_place_cells = null : int32  # units that meet the paper's rule on at least one path
    """,
    "__path_field__path": """
        published_n_place_cells = null : int32  # cells that meet the paper's rule on this path
    """,
    "__path_field__cell": """
        path_p_value = null : float64  # of the information against spikes shifted within flights, uncorrected
        p_value = null : float64  # the same, corrected for the paths on which the unit is tested
        is_significant = null : bool  # p_value is at most alpha
        meets_published = null : bool  # meets the paper's rule
        detectable_information_bits = null : float64  # of a true field that would be significant 80% of the time
    """,
}

STEPS: list[Alteration] = [
    SetColumn(table, line.strip()) for table, lines in _COLUMNS.items() for line in lines.strip().splitlines()
]
