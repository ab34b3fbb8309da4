"""A figure's view as an image file."""

import io
import logging
import threading
from collections.abc import Sequence

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from batjoint.dashboards.contents import UNIT
from batjoint.dashboards.figures.base import FIGURES, panels, say_empty
from batjoint.dashboards.views import NotFound, View
from batjoint.errors import InputError
from batjoint.population.base import STUDY
from batjoint.schemas.step import KEY, Key

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}
DOTS_PER_INCH = 120
ONE_AT_A_TIME = threading.Lock()
"""Matplotlib is not thread-safe. A server holds this while it draws."""

_EDITABLE_TEXT = {"pdf.fonttype": 42, "svg.fonttype": "none"}
log = logging.getLogger("batjoint")


def figure_key(view: View) -> Key:
    entry = FIGURES.get(view.get("figure") or "")
    if not entry:
        raise NotFound(f'There is no figure "{view.get("figure")}".')
    names = {"session": KEY, "unit": [*KEY, *UNIT], "experiment": STUDY, "summary": STUDY}
    return view.key(names.get(entry.scope) or entry.table.layout().key)


def draw(view: View, formats: Sequence[str]) -> tuple[dict[str, bytes], bool]:
    """The figure in each format, and whether it could be drawn. If not, the images say why."""
    key, name = figure_key(view), view.get("figure") or ""
    try:
        more = [view.get("summary") or ""] if FIGURES[name].scope == "summary" else []
        return _images(FIGURES[name].function(key, *more), formats), True
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        log.warning("The figure %s of %s could not be drawn: %s", name, "/".join(key.values()), cause)
        log.debug("Its traceback:", exc_info=True)
    canvas, axes = panels(size=(5.0, 1.5))
    say_empty(axes[0, 0], f"This figure could not be drawn.\n{cause[:300]}".replace("$", r"\$"))
    return _images(canvas, formats), False


def warm_up() -> None:
    """Load the fonts and image writers, which the first figure would otherwise wait for."""
    _images(panels()[0], ["png"])


def _images(canvas: Figure, formats: Sequence[str]) -> dict[str, bytes]:
    canvas.set_dpi(DOTS_PER_INCH)
    FigureCanvasAgg(canvas)
    if engine := canvas.get_layout_engine():
        engine.execute(canvas)  # once, and without the trial drawing that savefig would do for each format
        canvas.set_layout_engine(None)
    images = {}
    with mpl.rc_context(_EDITABLE_TEXT):  # type: ignore[arg-type]
        for suffix in formats:
            image = io.BytesIO()
            canvas.savefig(image, format=suffix, dpi=DOTS_PER_INCH if suffix == "png" else 300)
            images[suffix] = image.getvalue()
    return images
