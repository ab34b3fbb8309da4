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
    "__rate_map": """
        published_n_tuned_cells = null : int32  # units with a significant xy map, with no correction
    """,
    "__rate_map__cell": """
        detectable_information_bits = null : float64  # of a true field that would be significant 80% of the time
        corrected_p_value = null : float64  # p_value corrected for all the unit's xy maps; NULL in other projections
        is_place_cell = null : bool  # active, with corrected_p_value at most alpha
    """,
    "__remapping_index__cell": """
        matched_remapping_index = null : float64  # 1 - r between conditions over r within them, at equal sampling
        matched_sharpening_index = null : float64  # sharpening_index from equally many flights and spikes
        matched_overlap_sharpening_index = null : float64  # the same for overlap_sharpening_index
        matched_sparsity_sharpening_index = null : float64  # the same for sparsity_sharpening_index
        matched_coherence_sharpening_index = null : float64  # the same for coherence_sharpening_index
        matched_coherence_sign = null : float64  # mean sign of that index over the draws, from -1 to 1
        matched_reference_stability = null : float64  # r between random halves of those reference flights
        matched_test_stability = null : float64  # the same in the test condition
        n_matched_spikes = null : float64  # in each matched map, on average
        matched_reason = null : varchar(255)  # why it has no matched indices
    """,
    "__distance_code__cell": """
        meets_published = null : bool  # its map meets the paper's rule in at least one direction
    """,
    "__directionality__test": """
        detectable_rate_contrast = null : float64  # a true contrast that would be significant 80% of the time
    """,
    "__directionality__cell": """
        detectable_rate_contrast = null : float64  # a true contrast that would be significant 80% of the time
    """,
    "__place_model": """
        published_recorded_sharpening_index = null : float64  # the mean of the paper's indices
    """,
}

STEPS: list[Alteration] = [
    SetColumn(table, line.strip()) for table, lines in _COLUMNS.items() for line in lines.strip().splitlines()
]
