"""Located sounds against the echo model."""

from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import figure, panels, say_empty
from batjoint.schemas.sessions import EchoObject
from batjoint.schemas.signals.recordings import Audio
from batjoint.schemas.sonar.sound_location import EchoValidation
from batjoint.schemas.step import Key


@figure(EchoValidation, scope="session")
def located_sounds(key: Key) -> Figure:
    """Calls and echoes located on the microphone array, against the echo model."""
    canvas, ((plan, errors),) = panels(1, 2, size=(4.0, 3.4))
    sounds = (EchoValidation.Sound & key).frame()
    if sounds.empty:
        say_empty(plan, (EchoValidation & key).fetch1("reason"))
        errors.set_axis_off()
        return canvas
    places, array = (EchoObject & key).frame(), (Audio.Microphone & key).frame()
    plan.scatter(array.x_m, array.y_m, 25, "0.5", marker="s", label="microphones")
    plan.scatter(places.x_m, places.y_m, 130, facecolor="none", edgecolor="k", label="objects")
    for name, rows in sounds.groupby("sound"):
        plan.scatter(rows.x_m, rows.y_m, 10, label=f"located {name}")
        errors.ecdf(100 * rows.error_m, label=f"{name} (n = {len(rows)})")
    plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    errors.set(xlabel="Distance from the model (cm)", ylabel="Share of sounds", xlim=0)
    canvas.legend(
        *plan.get_legend_handles_labels(), frameon=False, fontsize=8, ncols=4, loc="outside upper left"
    )
    errors.legend(frameon=False, fontsize=8)
    return canvas
