"""What the scripts that draw the manual's figures share: a scratch lab, and saving a small marked image."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

import batjoint as bj
from batjoint.demo.studies import studies

IMAGES = Path(__file__).parents[2] / "docs" / "images"


@contextlib.contextmanager
def demo_lab(names: list[str], *tables: Any) -> Iterator[None]:
    """A connected lab with these studies of the demo, in which these tables are populated."""
    with tempfile.TemporaryDirectory() as scratch:
        lab = bj.init(Path(scratch, "lab"))
        try:
            for name in names:
                Path(scratch, name).mkdir()
                studies()[name].write(Path(scratch, name), 0)
                bj.ingest(Path(scratch, name))
            if errors := bj.populate(*tables)["error_list"]:
                raise RuntimeError(errors)
            yield
        finally:
            bj.stop_server(lab.folder)


def save(figure: Figure, name: str) -> None:
    figure.text(1, 0, "simulated", ha="right", va="top", color="0.4", fontsize=8, style="italic")
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=90, bbox_inches="tight")
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        IMAGES / f"{name}.png", optimize=True
    )
