"""Replacing the generated files of a folder that also holds the user's own: all, or none."""
