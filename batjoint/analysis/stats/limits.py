"""Refusing, before any work is done, a count or a grid that would exhaust the server.

Each parameter has bounds of its own. But a size also depends on the day: bins of 1 mm are legal, and so is a
tunnel of 200 m. So whatever builds an array or a loop from both passes its size through here first.
"""

from batjoint.errors import InputError

MAX_VALUES = 200_000_000
"""The most values in one array: 1.6 GB of doubles."""
MAX_OPERATIONS = 1_000_000_000_000
"""The most elementary steps in one loop, such as shuffles x spikes: about an hour of one core."""


def check_size(count: float, what: str, remedy: str, limit: float = MAX_VALUES) -> None:
    """Refuse `count` of `what` if it is over `limit`, or is not a number. `remedy` names the parameters.

    Work the count out in floats, which cannot wrap around. Give a lower limit where many such arrays are held.

    >>> check_size(4e9, "bins in one map", "Raise rate_map.bin_m")
    Traceback (most recent call last):
    batjoint.errors.InputError: This needs 4e+09 bins in one map, and the limit is 2e+08. Raise rate_map.bin_m...
    """
    if not count <= limit:
        raise InputError(
            f"This needs {count:.3g} {what}, and the limit is {limit:.3g}. {remedy}, or check that the "
            "day's times are seconds and its positions metres."
        )


def check_work(count: float, what: str, remedy: str) -> None:
    """Refuse a loop that would fit in memory but take hours."""
    check_size(count, what, remedy, MAX_OPERATIONS)
