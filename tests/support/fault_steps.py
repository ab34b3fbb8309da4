"""A plugin of four quick steps in a diamond, which misbehave on order.

A file `orders/<Step>` in the lab holds one word, and may name the only session that it is for. Each `make`
adds a line to `orders/log`.
"""

import ctypes
import os
import signal
import time

import numpy as np

import batjoint as bj


def obey(step, key, moment):
    folder = step.connection.lab.folder / "orders"
    folder.mkdir(exist_ok=True)
    file = folder / type(step).__name__
    if moment == "start":
        with open(folder / "log", "a") as log:
            log.write(f"{type(step).__name__} {key['session_id']} {os.getpid()}\n")
    try:
        order, *sessions = file.read_text().split()
    except (FileNotFoundError, ValueError):
        return
    if sessions and key["session_id"] not in sessions:
        return
    if order == "dawdle":
        time.sleep(0.04)
    elif moment == "start":
        if order == "raise":
            raise ValueError("the wings are missing")
    elif order == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    elif order in ("hold", "deaf"):
        (folder / f"holding {type(step).__name__} {os.getpid()}").touch()
        if order == "deaf":  # as in a long compiled loop, where Python runs no signal handler
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
            ctypes.CDLL(None).sleep(600)
        while file.exists():
            time.sleep(0.01)


class Obedient(bj.Step):
    def make(self, key):
        obey(self, key, "start")
        values = self.compute(key) + self.rng(key).normal(size=1000)
        self.store(key, {"total": values.sum(), "samples": values})
        obey(self, key, "stored")  # its file is written, and its row is not yet committed


_COLUMNS = """
    ---
    total : float64         # of the samples
    samples : <array@main>  # a thousand numbers
"""


@bj.schema
class First(Obedient):
    definition = "-> Analysis" + _COLUMNS
    needs = (bj.Tracking,)

    def compute(self, key):
        return np.nanmean((bj.Tracking & key).markers().position_m)


@bj.schema
class Left(Obedient):
    definition = "-> First" + _COLUMNS

    def compute(self, key):
        return (First & key).fetch1("samples").load()


@bj.schema
class Right(Obedient):
    definition = "-> First" + _COLUMNS

    def compute(self, key):
        return -(First & key).fetch1("total")


@bj.schema
class Last(Obedient):
    definition = "-> Left\n-> Right" + _COLUMNS

    def compute(self, key):
        return (Left & key).fetch1("total") * (Right & key).fetch1("samples").load()
