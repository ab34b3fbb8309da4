"""Writes the tables of docs/summary-rates.md from those that `run.py` left.

python benchmarks/summaries/page.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd
from run import LEAST_FOUND, MOST_FALSE, pools

PAGE = Path(__file__).parents[2] / "docs" / "summary-rates.md"
MARK = "<!-- What follows is written by benchmarks/summaries/page.py. -->"


def percent(share: float, is_miss: bool = False) -> str:
    text = "" if pd.isna(share) else f"{round(100 * share, 1):g}"
    return f"**{text}**" if is_miss else text


def table(rates: pd.DataFrame) -> str:
    lines = [
        "| Summary | Test and rows | Null | Paper's | Found | With 3, 6 | Planted effect |",
        "|---" * 7 + "|",
    ]
    for row in rates.itertuples():
        null = percent(row.null, row.null > MOST_FALSE) + f" of {percent(row.tested)}% tested" * (
            row.tested < 0.9
        )
        cells = [f"`{row.summary}`", row.test, null, percent(row.published_null)]
        cells += [
            percent(row.found, row.found < LEAST_FOUND),
            f"{percent(row.found_with_3)}, {percent(row.found_with_6)}",
        ]
        lines.append(f"| {' | '.join([*cells, row.planted])} |")
    return "\n".join(lines)


def main(folder: Path) -> None:
    rates = {name: pd.read_csv(folder / f"{name}.csv") for name in pools()}
    every = pd.concat(rates.values())
    found, with_6, with_3 = (every[["found", "found_with_6", "found_with_3"]] >= LEAST_FOUND).sum()
    parts = [
        f"Of {len(every)} checks on {every.summary.nunique()} summaries, {(every.null <= MOST_FALSE).sum()} pass at "
        f"most {MOST_FALSE:.0%} of null studies, and {found} find at least {LEAST_FOUND:.0%} of planted ones. "
        f"With six animals, {with_6} do; with three, {with_3}."
    ]
    for name, pool in pools().items():
        kinds = ", ".join(f"{n} `{kind}`" for kind, n in pool.n_animals.items())
        about = f"Animals, with {pool.n_days} days each: {kinds} (`benchmarks/summaries/pools/{name}.py`)."
        parts += [f"## {name.replace('_', ' ').capitalize()}", about, table(rates[name])]
    PAGE.write_text("\n\n".join([PAGE.read_text().partition(MARK)[0] + MARK, *parts]) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
