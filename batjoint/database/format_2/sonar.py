"""The columns of sonar that format 2 adds."""

from batjoint.database.alterations import Alteration

STEPS: list[Alteration] = []
