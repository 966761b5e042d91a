"""H2 and H∞ filters on a strongly connected graph."""
