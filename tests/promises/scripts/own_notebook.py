"""A notebook's cell. The lab knows this step only from its database."""

import batjoint as bj


@bj.schema
class TimeAloft(bj.Step):
    """How long the bat flew."""

    definition = """
    -> Flight
    ---
    aloft_s : float64  # in all flights
    """

    def make(self, key):
        self.store(key, {"aloft_s": (bj.Flight & key).intervals().total_s})
