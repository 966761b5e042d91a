"""Matrices, as given in a problem or in files of their own."""
