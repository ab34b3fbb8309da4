"""Reading a user's SQL word by word, so that only one SELECT, or one condition, reaches the server.

What is sent is written anew from the words, without comments and with every string quoted by us. The two
servers therefore cannot see a statement's boundaries anywhere else than we did.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from batjoint.errors import InputError

MAX_LETTERS = 100_000
MAX_DEPTH = 40

_TOKEN = re.compile(
    r"""(?P<space>\s+|--[^\n]*|/\*.*?\*/)
    |'(?P<text>[^'\0]*(?:''[^'\0]*)*)'
    |"(?P<quoted>[^"\0]*)"
    |`(?P<ticked>[A-Za-z_]\w*)`
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?!\w)
    |(?P<word>[A-Za-z_]\w*)
    |:(?P<parameter>[A-Za-z_]\w*)
    |(?P<sign><=|>=|<>|!=|::|/(?!\*)|[-+*%=<>(),.;])""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_HINTS = {"|": " Use concat(a, b), or OR.", "^": " Use power(a, b).", "&": " Use AND."}

KEYWORDS = frozenset(
    """all and any as between by case decimal distinct else except exists filter from group having in intersect
    join like limit not numeric offset on or order over partition recursive select then union using values
    varchar when where window with""".split()  # noqa: SIM905
)
FUNCTIONS = frozenset(
    """abs acos asin atan atan2 avg cast ceil ceiling char_length coalesce concat concat_ws cos count cume_dist
    date degrees dense_rank exp extract first_value floor greatest lag last_value lead least left ln log10 lower
    ltrim max min mod ntile nullif percent_rank percentile_cont pi position power radians rank replace right round
    row_number rtrim sign sin sqrt stddev_pop stddev_samp substr substring sum tan trim upper var_pop
    var_samp""".split()  # noqa: SIM905
)
"""Functions without side effects. Those that mean different things on the two servers (log, stddev) are left out."""
_WRITING = frozenset({"into", "insert", "update", "delete", "merge", "lock", "procedure"})


class Token(NamedTuple):
    kind: str  # text, quoted, number, word, parameter or sign
    value: str

    def is_(self, *spellings: str) -> bool:
        return self.kind in ("word", "sign") and self.value.lower() in spellings


def read(sql: str) -> list[Token]:
    """The words of one statement or condition. It raises at anything that could do more than read."""
    if len(sql) > MAX_LETTERS:
        raise InputError(f"The SQL is longer than {MAX_LETTERS:,} characters.")
    tokens = _split(sql)
    while tokens and tokens[-1].is_(";"):
        tokens.pop()
    if not tokens:
        raise InputError("The SQL is empty.")
    depth, own = 0, defined_names(tokens)
    for index, token in enumerate(tokens):
        depth += token.is_("(") - token.is_(")")
        if not 0 <= depth <= MAX_DEPTH:
            break
        if token.is_(";"):
            raise InputError("Only one SQL statement may be given. Remove the semicolon and what follows it.")
        if token.is_(*_WRITING):
            raise InputError(f"SQL may only read here, so it cannot contain {token.value.upper()}.")
        if token.is_("(") and index and index - 1 not in own:
            _check_function(tokens[index - 1], index > 1 and tokens[index - 2].is_("."))
        if token.is_(".") and (not index or tokens[index - 1].kind not in ("word", "quoted")):
            raise InputError("A dot in SQL must follow the name of a table.")
    if depth:
        raise InputError(f"The SQL's parentheses do not match, or nest deeper than {MAX_DEPTH}.")
    return tokens


def _split(sql: str) -> list[Token]:
    tokens, at = [], 0
    while at < len(sql):
        match = _TOKEN.match(sql, at)
        if not match:
            hint = " Is it closed?" if sql[at] in "'\"`/" else _HINTS.get(sql[at], "")
            raise InputError(f"Cannot read the SQL from character {at + 1}: {sql[at : at + 20]!r}.{hint}")
        kind, at = str(match.lastgroup), match.end()
        if kind != "space":
            value = match[kind].replace("''", "'") if kind == "text" else match[kind]
            tokens.append(Token("word" if kind == "ticked" else kind, value))
    return tokens


def _check_function(name: Token, is_qualified: bool) -> None:
    if name.kind in ("word", "quoted") and (is_qualified or not name.is_(*KEYWORDS, *FUNCTIONS)):
        raise InputError(
            f"SQL cannot call {name.value}() here. These functions work: {', '.join(sorted(FUNCTIONS))}."
        )


def defined_names(tokens: list[Token]) -> dict[int, str]:
    """The names that `name AS (...)` or `name (a, b) AS (...)` define, by their position."""
    found = {}
    for index in range(1, len(tokens) - 1):
        if tokens[index].is_("as") and tokens[index + 1].is_("("):
            at = index - 1
            if tokens[at].is_(")"):
                at -= 1
                while at > 0 and (tokens[at].kind == "word" or tokens[at].is_(",")):
                    at -= 1
                at -= 1
            if at > 0 and tokens[at].kind == "word" and tokens[at - 1].is_("with", "recursive", ","):
                found[at] = tokens[at].value.lower()
    return found


def spelled(token: Token, is_postgres: bool) -> str:
    """A token as this server must see it. A division gives a fraction on both, even between integers."""
    if token.kind == "text":
        if not set(token.value) & set("'\"\\"):
            return f"'{token.value}'"
        digits = token.value.encode().hex()  # the servers read escapes differently
        return f"CONVERT_FROM(DECODE('{digits}', 'hex'), 'UTF8')" if is_postgres else f"_utf8mb4 X'{digits}'"
    if token.is_("/"):
        return "* 1.0 /" if is_postgres else "* 1e0 /"
    return token.value


def joined(words: list[str]) -> str:
    """Words with spaces between them, but for a function and its parenthesis, which MariaDB wants to touch."""
    return "".join(
        word + " " * (word.lower() not in FUNCTIONS or after != "(") for word, after in pairwise([*words, ""])
    )
