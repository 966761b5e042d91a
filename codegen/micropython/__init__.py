"""Prints a Program as one MicroPython module."""
