"""Gains from a simulated ensemble, node by node."""
