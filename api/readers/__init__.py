"""Readers of the user's own files: problems, matrices and logs."""
