"""Draws the figures of docs/methods/behaviour.md from the demo's simulated days."""

import numpy as np
from matplotlib.figure import Figure
from simulated_lab import demo_lab, save

import batjoint as bj
from batjoint.analysis.behaviour.head_pose import HeadPoseParams, poses_at


def head_aim(key: dict[str, str]) -> Figure:
    canvas, axes = bj.panels(size=(6.0, 4.5))
    markers = (bj.Tracking & key).markers()
    for start_s, stop_s in list((bj.Flight & key).intervals())[:3]:
        poses = poses_at(markers, np.arange(start_s, stop_s, 0.15), HeadPoseParams())
        x_m, y_m, _ = poses.position_m.T
        (line,) = axes[0, 0].plot(x_m, y_m, ".-", lw=0.5, ms=3)
        style = {"color": line.get_color(), "width": 0.004, "angles": "xy", "scale_units": "xy", "scale": 3}
        axes[0, 0].quiver(x_m, y_m, *poses.axes[:, 0, :2].T, **style)
    axes[0, 0].set(xlabel="x (m)", ylabel="y (m)")
    axes[0, 0].set_aspect("equal", "datalim")
    return canvas


if __name__ == "__main__":
    with demo_lab(["foraging", "obstacles"], bj.FlightPath, bj.FlightStereotypy):
        foraging = {"subject_id": "forager"}
        obstacles = bj.FlightStereotypy.keys(order_by="n_compared DESC")[0]
        save(bj.figures.flights(foraging), "behaviour-flights")
        save(bj.figures.flight_paths(foraging), "behaviour-paths")
        save(bj.figures.flight_similarity(obstacles), "behaviour-stereotypy")
        save(head_aim(obstacles), "behaviour-head-pose")
