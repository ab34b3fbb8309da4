"""The steps from format 1 to format 2."""

from batjoint.database.alterations import AddHiddenColumn, Alteration, SetColumn
from batjoint.database.format_2 import oscillation, place, precession, replay, sonar, sweeps

STEPS: list[Alteration] = [
    SetColumn(
        "stream",
        "reading_version = 1 : int32  # of the code that last read its files and found what is stored",
    ),
    SetColumn(
        "stream",
        "reading_note = null : json  # how a later release reads its files differently, until that is taken",
    ),
    AddHiddenColumn("_made_with"),
    AddHiddenColumn("_spec_file", "experiment"),
    SetColumn("session", "seeded_as = null : varchar(129)  # the subject/session that its shuffles follow"),
    SetColumn(
        "tracking",
        "marker_confidence = null : <array@main>  # frames x markers, on the tracker's own scale",
    ),
    *place.STEPS,
    *replay.STEPS,
    *oscillation.STEPS,
    *precession.STEPS,
    *sweeps.STEPS,
    *sonar.STEPS,
]
