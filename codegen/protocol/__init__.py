"""Frames, the neighbour buffer and the clock."""
