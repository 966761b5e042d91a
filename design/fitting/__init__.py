"""Noise levels, or a whole model, from recordings."""
