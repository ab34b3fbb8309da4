"""Draws the figures of docs/methods/replay.md from the demo's simulated day."""

from simulated_lab import demo_lab, save

import batjoint as bj

DAY = {"subject_id": "forager"}


def draw() -> None:
    replays = bj.Replay.Event & DAY & "is_best and is_significant" & {"method": "decoded"}
    save(bj.figures.replay_beside_flight(DAY), "replay-sequences")
    save(bj.figures.replay_event(replays.keys(order_by="order_z DESC")[0]), "replay-decoded")
    save(bj.figures.replay_and_behaviour(DAY), "replay-context")
    save(bj.figures.ripple_overview(DAY), "replay-ripples")
    save(bj.figures.ripples_and_replays(DAY), "replay-ripple-timing")


if __name__ == "__main__":
    with demo_lab(["foraging"], bj.ReplayContext, bj.RippleReplay):
        draw()
