"""Our flights, merges and ripples beside the authors' own: python benchmarks/forli_demo.py FOLDER

FOLDER is the Demo_Session of Forli et al. 2025 (doi:10.5281/zenodo.15738988). Nothing is written into it. The lab
is temporary, and needs about as much space as the folder. The authors' results are read with mat-io alone.

This has been run only on a simulated day in that layout, never on the real session.
"""

import sys
import tempfile
from itertools import combinations
from pathlib import Path
from typing import Any

import matio
import numpy as np

import batjoint as bj
from batjoint.cli import main as command

SAME_RIPPLE_S = 0.05  # the paper's own least distance between two ripples


def run(*arguments: object) -> None:
    try:
        command([str(argument) for argument in arguments])
    except SystemExit as ended:
        if ended.code:
            raise


def theirs(folder: Path, pattern: str, *names: str) -> dict[str, Any] | None:
    """Variables of the file with this pattern, if it is there and has them."""
    for path in sorted(folder.rglob(pattern))[:1]:
        variables = matio.load_from_mat(path, variable_names=list(names))
        if all(name in variables for name in names):
            return variables
    return None


def flights(folder: Path) -> str:
    start_s, stop_s = bj.Flight.Event.to_arrays("start_s", "stop_s")
    if not (behaviour := theirs(folder, "Extracted_Behavior_*.mat", "t", "f_smp")):
        return f"Flights: {len(start_s)}. The folder does not hold the authors' f_smp."
    frames = behaviour["f_smp"].astype(int) - 1
    first_s, last_s = behaviour["t"].ravel()[frames if len(frames) == 2 else frames.T]
    overlaps = (start_s < last_s[:, None]) & (stop_s > first_s[:, None])
    text = (
        f"Flights: ours {len(start_s)}, theirs {len(first_s)}, of which we find {overlaps.any(axis=1).sum()}."
    )
    if overlaps.any():
        own, ours = np.nonzero(overlaps)
        late_s = np.median([start_s[ours] - first_s[own], stop_s[ours] - last_s[own]], axis=1)
        text += f" Ours start {late_s[0]:+.3f} s and stop {late_s[1]:+.3f} s from theirs (medians)."
    return text


def pairs(groups: list[list[int]]) -> set[tuple[int, int]]:
    return {pair for group in groups for pair in combinations(sorted(set(group)), 2)}


def merges(folder: Path) -> list[str]:
    cells, stated = bj.Ensemble.Cell.to_pandas().reset_index(), theirs(folder, "merges_*.mat", "merges")
    lines = []
    for probe, own in cells.groupby("group_id"):
        merged = own.dropna(subset="merged_into_unit_id").groupby("merged_into_unit_id")["unit_id"]
        ours = pairs([[int(into), *ids] for into, ids in merged])
        text = f"Merges on {probe}, among {len(own)} units: ours {len(ours)} pairs"
        index = int(str(probe).removeprefix("probe")) - 1
        if stated is None or index >= stated["merges"].size:
            lines.append(f"{text}. The folder does not hold the authors' merges.")
            continue
        groups = stated["merges"].ravel()[index]
        rows = groups.ravel() if groups.dtype == object else groups
        authors = pairs([np.ravel(row).astype(int).tolist() for row in rows])
        lines.append(f"{text}, theirs {len(authors)}, in common {len(ours & authors)}.")
    return lines


def ripples(folder: Path) -> list[str]:
    time_s, searched = bj.Ripple.Event.to_arrays("time_s"), bj.Ripple.to_arrays("lfp_stream")
    lines = [f"Ripples: ours {len(time_s)}, on {', '.join(map(str, searched)) or 'no stream'}."]
    for path in sorted(folder.rglob("RPL_probe*.mat")):
        own_s = matio.load_from_mat(path)["RPL_out"]["table"].item()["t"].to_numpy(float)
        is_near = np.abs(time_s - own_s[:, None]) <= SAME_RIPPLE_S
        lines.append(
            f"Ripples of {path.stem}: theirs {len(own_s)}, of which we find {is_near.any(axis=1).sum()}; "
            f"{is_near.any(axis=0).sum()} of ours are among theirs."
        )
    return lines if len(lines) > 1 else [f"{lines[0]} The folder does not hold the authors' RPL files."]


def comparison(folder: Path) -> str:
    """Of the one session in the connected lab."""
    return "\n".join([flights(folder), *merges(folder), *ripples(folder)])


def main(folder: Path) -> None:
    if not list(folder.rglob("Extracted_Behavior_*.mat")):
        raise SystemExit(f"{folder} has no Extracted_Behavior_*.mat. Name the folder Demo_Session.")
    with tempfile.TemporaryDirectory() as scratch:
        lab, day = Path(scratch, "lab"), Path(scratch, "lab/day")
        run("init", lab)
        try:
            day.mkdir()
            for path in folder.rglob("*.mat"):
                (day / path.name).symlink_to(path.resolve())
            run("new", "session", day)
            run("ingest", day, "--lab", lab)
            run("populate", "Flight", "Ensemble", "Ripple", "--lab", lab)
            print(comparison(folder))
        finally:
            run("db", "stop", "--lab", lab)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
