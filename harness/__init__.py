"""Runs nodes: simulation, cffi, MicroPython, emulator and serial port."""
