"""Verified distributed filters for sensor networks."""
