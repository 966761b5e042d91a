"""Compilers for this machine and for the cores, and what they make."""
