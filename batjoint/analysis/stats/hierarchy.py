"""Effects across animals: each animal counts once, and each of its days once within it."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from batjoint.analysis.stats import circular, nested
from batjoint.errors import InputError, did_you_mean
from batjoint.timeseries import Floats, Ints

MIN_DAYS = 3
ALPHA, POWER = 0.05, 0.8
Tail = Literal["both", "greater", "less"]
NUMBERS = ("effect", "effect_low", "effect_high", "p_value", "detectable_effect")
COLUMNS = (*NUMBERS, "n_subjects", "n_sessions", "tested_over", "reason")
_NAMES = ["subject_id", "session_id"]


def hierarchical_test(
    rows: Any,
    value: Any,
    *,
    chance: Any = 0.0,
    between: Any = None,
    against: Any = None,
    across_days: bool = False,
    standardised: bool = False,
    weight: Any = None,
    tail: Tail = "both",
    by: str | Sequence[str] = (),
    per_animal: bool = False,
) -> pd.DataFrame:
    """Test any column of cells, events or days, with the animal as the unit of evidence.

    `rows` is a data frame or a query with `subject_id` and `session_id`. `value`, `chance`, `between`, `against`
    and `weight` each name a column, or give one value for each row. The effect is one of these:

    - the mean of `value` less `chance`. For paired measures, give one as `value` and the other as `chance`;
    - with `between`, that mean where `between` is true, less the mean where it is false. The groups may be of
      different days or animals. To compare them only within days, give the condition as `against`;
    - with `against`, its slope on that column within days. `across_days` takes the slope of the days' means,
      for a column that is constant within a day. `standardised` gives a correlation in place of a slope.

    Each animal counts once. Its days count equally, or by the sum of their rows' `weight`. The test is over
    animals, or over days if there is one animal, and `tested_over` says which. With too few of them the
    p-value is NaN, and `reason` says why. Rows with a missing value are left out, and counted in `n_missing`.

    There is one row for each value of the columns `by`, for each `analysis_id`, and with `per_animal` for each
    animal. It has the effect with its 95% interval, and the effect that would be found 80% of the time.

    >>> import pandas as pd
    >>> cells = pd.DataFrame({"subject_id": list("aaaabbbbcccc"), "session_id": [1, 1, 2, 2] * 3})
    >>> cells["gain_db"] = [2.0, 3, 1, 2, 3, 4, 2, 3, 2, 2, 3, 3]
    >>> found = hierarchical_test(cells, "gain_db")
    >>> found[["effect", "effect_low", "effect_high", "p_value", "n_subjects", "tested_over"]].round(2)
       effect  effect_low  effect_high  p_value  n_subjects tested_over
    0     2.5        1.26         3.74     0.01           3     animals
    """
    frame = rows.frame() if hasattr(rows, "heading") else pd.DataFrame(rows)
    frame = frame.reset_index(drop=not any(frame.index.names) or bool(set(frame.index.names) & set(frame)))
    names = ["analysis_id"] * ("analysis_id" in frame) + ([by] if isinstance(by, str) else list(by))
    names = list(dict.fromkeys(names + ["subject_id"] * per_animal))
    for column in [*_NAMES, *names]:
        _named(frame, column)
    given = {"value": value, "chance": chance, "between": between, "against": against, "weight": weight}
    labels = rows.index if isinstance(rows, pd.DataFrame) else frame.index
    columns = {role: _column(frame, what, role, labels) for role, what in given.items() if what is not None}
    groups = frame.groupby(names, dropna=False, observed=True) if names else [((), frame)]
    found = []
    for name, group in groups:
        own: dict[str, Any] = {role: values[group.index] for role, values in columns.items()}
        n_missing = int(np.isnan(list(own.values())).any(axis=0).sum())
        outcome = evidence(group, **own, across_days=across_days, standardised=standardised, tail=tail)
        counts = {"n_rows": len(group) - n_missing, "n_missing": n_missing}
        found.append(dict(zip(names, name, strict=True)) | outcome | counts)
    return pd.DataFrame(found, columns=[*names, *COLUMNS, "n_rows", "n_missing"])


def evidence(
    rows: pd.DataFrame,
    value: Any,
    *,
    chance: Any = 0.0,
    between: Any = None,
    against: Any = None,
    across_days: bool = False,
    standardised: bool = False,
    weight: Any = None,
    tail: Tail = "both",
    prefix: str = "",
) -> dict[str, Any]:
    """`hierarchical_test` of one group of rows, as the `COLUMNS` of a summary. Each name starts with `prefix`."""
    if tail not in ("both", "greater", "less"):
        raise InputError(f'tail is "{tail}". Give "both", "greater" or "less".')
    if between is not None and against is not None:
        raise InputError("Give `between` for two groups, or `against` for a slope, but not both.")
    if against is None and (across_days or standardised):
        raise InputError("`across_days` and `standardised` describe a slope. Name its column with `against`.")
    values, chances = _column(rows, value, "value"), _column(rows, chance, "chance")
    y = values - chances
    x = _column(rows, against, "against") if between is None else _column(rows, between, "between")
    w = _column(rows, weight, "weight")
    used = np.isfinite(y + x + w) & (w > 0)
    animal, day = (labels[used] for labels in _labels(rows))
    y, x, w = y[used], x[used], w[used]
    group = x.astype(int) if between is not None else np.zeros(len(y), dtype=int)
    is_weighted, why_none = weight is not None, "no row has a value"
    odds = _odds(values[used], chances[used]) if between is None and against is None else None

    if against is not None and not across_days and len(y):
        why_none = "no day holds two values to compare; a slope over days needs across_days"
        y, w, animal, day, variance, n_rows = _day_slopes(y, x, w, animal, day, standardised)
        points, predictor = _points(y, w, variance, animal, day, np.zeros(len(y), dtype=int)), None
    else:
        point = _numbered(2 * day + group)
        first = np.unique(point, return_index=True)[1]
        total, counts = np.bincount(point, w), np.bincount(point)
        part = w / total[point]
        means = np.bincount(point, part * y)
        variance = np.bincount(point, (part * (y - means[point])) ** 2 / np.maximum(1 - part, 1e-9))
        if odds is not None:  # rare outcomes often show less scatter than chance has
            variance = np.maximum(variance, np.bincount(point, part**2 * odds * (1 - odds)) * (np.ptp(y) > 0))
        day_weight = total if is_weighted else np.ones(len(means))
        points = _points(means, day_weight, variance, animal[first], day[first], group[first])
        predictor = None if between is None and against is None else np.bincount(point, part * x)
        n_rows = int(min(counts[group[first] == side].sum() for side in {0, int(between is not None)}))
        if predictor is not None and len(y) and np.ptp(predictor) <= 1e-12 * np.abs(predictor).max():
            why_none = "only one of the two groups has rows" if against is None else "the days do not differ"
            return _renamed(_counted(points) | {"reason": why_none}, prefix)
        if standardised and predictor is not None and len(y):
            spreads = [np.cov(v, aweights=points.weight, ddof=0) ** 0.5 for v in (points.value, predictor)]
            predictor = predictor * (spreads[0] or 1.0) / spreads[1]
    if not len(points.value):
        return _renamed(_counted(points) | {"reason": why_none}, prefix)
    return _renamed(_judged(points, predictor, n_rows, tail, odds), prefix)


def mean_direction(rows: pd.DataFrame, angle_rad: Any) -> tuple[float, float, float]:
    """The mean of the animals' mean vectors, and its 95% interval, which runs counter-clockwise.

    The interval is NaN if the animals, or the days of a single animal, share no direction.
    """
    angles = _column(rows, angle_rad, "angle")
    centre = np.arctan2(*(evidence(rows, part(angles))["effect"] for part in (np.sin, np.cos)))
    along, across = (evidence(rows, part(angles - centre)) for part in (np.cos, np.sin))
    reach = (across["effect_high"] - across["effect"]) / along["effect"] if along["effect"] > 0 else np.nan
    half = np.arcsin(reach) if reach < 1 and along["effect_low"] > 0 else np.nan
    mean, low, high = circular.wrap([centre, centre - half, centre + half])
    return float(mean), float(low), float(high)


def _odds(values: Floats, chances: Floats) -> Floats | None:
    """The chance of each row's outcome, if the rows are true or false and `chances` are probabilities."""
    is_binary = len(values) and np.isin(values, (0, 1)).all() and ((chances > 0) & (chances < 1)).all()
    return np.where(values == 1, chances, 1 - chances) if is_binary else None


def _day_slopes(
    y: Floats, x: Floats, w: Floats, animal: Ints, day: Ints, standardised: bool
) -> tuple[Floats, Floats, Ints, Ints, Floats, int]:
    """For the days on which `x` varies: slope, weight, animal, day and the slope's variance; and their rows."""
    animal, day = _numbered(animal), _numbered(day)
    dx, dy = (v - (np.bincount(day, w * v) / np.bincount(day, w))[day] for v in (x, y))
    dx, dy = (np.where(np.abs(d) > 1e-12 * np.abs(v).max(), d, 0.0) for d, v in ((dx, x), (dy, y)))
    if standardised:
        norms = [np.sqrt(np.bincount(animal, w * d**2)) for d in (dx, dy)]
        dx, dy = (d / np.where(norm > 0, norm, 1)[animal] for d, norm in zip((dx, dy), norms, strict=True))
    power, counts = np.bincount(day, w * dx**2), np.bincount(day)
    varies = power > 0
    part = w * dx / np.where(varies, power, 1)[day]
    slope = np.bincount(day, part * dy)
    variance = np.bincount(day, (part * (dy - slope[day] * dx)) ** 2) * counts / np.maximum(counts - 2, 1)
    first = np.unique(day, return_index=True)[1][varies]
    return (
        slope[varies],
        power[varies],
        animal[first],
        day[first],
        variance[varies],
        int(counts[varies].sum()),
    )


def _points(
    value: Floats, weight: Floats, variance: Floats, animal: Ints, day: Ints, group: Ints
) -> nested.Points:
    """Days' values, weighted so that each animal counts once in each group."""
    family = _numbered(2 * animal + group)
    shares = weight / np.bincount(family, weight)[family]
    return nested.Points(value, shares, variance, _numbered(day), _numbered(animal), family)


def _counted(points: nested.Points) -> dict[str, Any]:
    counts = {"n_subjects": len(set(points.animal)), "n_sessions": len(set(points.day))}
    return dict.fromkeys(NUMBERS, np.nan) | counts | {"tested_over": None, "reason": None}


def _judged(
    points: nested.Points, predictor: Floats | None, n_rows: int, tail: Tail, odds: Floats | None
) -> dict[str, Any]:
    row = _counted(points)
    units, unit = ("animals", points.animal) if row["n_subjects"] > 1 else ("days", points.day)
    effect, law = nested.fit(points, predictor, unit)
    size = float(np.abs(points.value).max() / (1.0 if predictor is None else np.ptp(predictor)))
    row["effect"] = effect = effect if abs(effect) > 1e-12 * size else 0.0
    if (n_days := row["n_sessions"]) < MIN_DAYS:
        return row | {"reason": f"a test takes at least {MIN_DAYS} days, and this has {n_days}"}
    if law is None:
        return row | {"reason": f"one side of the comparison rests on one of the {units} alone"}
    level = ALPHA / 2 if tail == "both" else ALPHA
    if law.variance + law.floor > (1e-10 * size) ** 2:
        above, below = law.beyond(effect), law.beyond(-effect)
        reach = law.exceeded_by(ALPHA / 2)
        row["detectable_effect"] = law.exceeded_by(level) + law.exceeded_by(1 - POWER)
    else:  # All rows agree, so the evidence is the chance that they would: by their odds, or by their signs.
        each, step = (0.5, 2 * abs(effect)) if odds is None else (float(odds[0]), 1.0)
        above, below = (each**n_rows if side * effect > 0 else 1.0 for side in (1, -1))
        reach = step * (1 - (ALPHA / 2) ** (1 / n_rows))
    p_value = {"both": min(2 * above, 2 * below, 1.0), "greater": above, "less": below}[tail]
    interval = {"effect_low": effect - reach, "effect_high": effect + reach}
    return row | interval | {"p_value": p_value, "tested_over": units}


def _renamed(row: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {prefix + name: row[name] for name in COLUMNS}


def _numbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _labels(rows: pd.DataFrame) -> tuple[Ints, Ints]:
    """Each row's animal and day. Two animals' days may share a name."""
    (animal, animals), (session, sessions) = (pd.factorize(_named(rows, name)) for name in _NAMES)
    for name, ids in zip(_NAMES, (animals, sessions), strict=True):
        texts = [str(one).strip() for one in ids]
        if len(set(texts)) < len(texts):
            alike = [one for one, text in zip(ids, texts, strict=True) if texts.count(text) > 1]
            raise InputError(
                f"{name} has values that differ only in spaces or type: {alike}. Make them equal."
            )
    if (animal < 0).any() or (session < 0).any():
        raise InputError(
            "Some rows have no subject_id or no session_id. Fill them in, or leave those rows out."
        )
    return animal, animal * (session.max(initial=0) + 1) + session


def _named(rows: pd.DataFrame, name: str) -> pd.Series:
    if name not in rows:
        hint = did_you_mean(name, map(str, rows.columns))
        advice = f' Rename yours, as in rows.rename(columns={{"…": "{name}"}}).' * (name in _NAMES)
        raise InputError(f'The rows have no column "{name}".{advice or hint}')
    return rows[name]


def _column(rows: pd.DataFrame, given: Any, role: str, labels: pd.Index | None = None) -> Floats:
    """A column's numbers, from its name, from one value for each row, or from one for all; ones for None."""
    values: Any = _named(rows, given) if isinstance(given, str) else 1.0 if given is None else given
    what = f'{role} ("{given}")' if isinstance(given, str) else role
    if np.ndim(values) > 1 or (np.ndim(values) and len(values) != len(rows)):
        raise InputError(
            f"{what} has the shape {np.shape(values)}. Give one value for each of {len(rows)} rows."
        )
    if isinstance(given, pd.Series) and not given.index.equals(rows.index if labels is None else labels):
        raise InputError(
            f"{what} has another index than the rows. Add it to them as a column, and name that."
        )
    try:
        series = values if isinstance(values, pd.Series) else pd.Series(np.broadcast_to(values, len(rows)))
        if series.dtype.kind in "mM":
            raise TypeError
        numbers = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        advice = ' Give a condition, such as rows.region == "CA1".' * (role == "between")
        raise InputError(f"{what} does not hold numbers.{advice}") from None
    known = numbers[~np.isnan(numbers)]
    if np.isinf(known).any():
        raise InputError(f"{what} holds infinite values. Make them NaN to leave those rows out.")
    if role == "between" and not np.isin(known, (0, 1)).all():
        raise InputError(f"{what} must be true or false. Give a condition, or use `against` for a slope.")
    if role == "weight" and (known < 0).any():
        raise InputError(f"{what} holds negative values.")
    return numbers
