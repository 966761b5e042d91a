"""Verified distributed filters for sensor networks."""

__version__ = "0.1.0"
