"""Recordings with planted ground truth. Shares no code with the analyses that it tests.

The names in `__all__` are public, as `bj.simulate.<name>`.
"""

from batjoint.simulate.flight_room import flight_room_day
from batjoint.simulate.replay.foraging import foraging_day

__all__ = ["flight_room_day", "foraging_day"]
