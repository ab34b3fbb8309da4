"""Tables of sampled signals, pulses and clocks."""
