"""The noise levels and offsets of a known model."""
