"""Filters without a radio."""
