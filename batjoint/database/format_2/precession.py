"""The columns of precession that format 2 adds."""

from batjoint.database.alterations import Alteration, SetColumn

_DETECTABLE = (
    "detectable_vector_length = null : float64  # about a fall of a cycle a field; found 80% of the time"
)
_LENGTH = "vector_length = null : float64  # of the phases about that line"
_COLUMNS = {
    "cell": [_DETECTABLE],
    "path": [
        _LENGTH,
        _DETECTABLE,
        "best_field_id = null : int32  # the field whose line this is; NULL for a line through all the spikes",
    ],
    "field": [_LENGTH, _DETECTABLE],
    "autocorrelation": [_DETECTABLE],
    "passes": [_LENGTH, _DETECTABLE],
    "early_late": [
        _DETECTABLE,
        "published_same_half_correlation = null : float64  # over all pairs, those within a pass too",
        "published_other_half_correlation = null : float64  # over all pairs, those within a pass too",
    ],
}

STEPS: list[Alteration] = [
    SetColumn(f"__phase_precession__{part}", line) for part, lines in _COLUMNS.items() for line in lines
]
