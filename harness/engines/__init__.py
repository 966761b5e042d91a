"""The ways to run a network: reference, float64, C, MicroPython and emulated cores."""
