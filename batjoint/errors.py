"""The errors that batjoint raises on purpose. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class BatjointError(Exception):
    """Something that the user can mend. The message says what, where and how."""


class InputError(BatjointError, ValueError):
    """A spec, a data file or an argument is not usable as it is."""


class LabError(BatjointError):
    """The lab folder or its database cannot be used."""


def did_you_mean(word: object, choices: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest choice, or else lists the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(str(word).casefold(), by_folded, n=1)
    if close:
        return f' Did you mean "{by_folded[close[0]]}"?'
    names = sorted(by_folded.values())
    return f" Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}." if names else ""
