"""The columns of precession that format 2 adds."""

from batjoint.database.alterations import Alteration

STEPS: list[Alteration] = []
