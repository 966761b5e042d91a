"""The rules by which a Design from a version 1 file becomes Programs. They must never change.

Deployed nodes carry a fingerprint of what these rules give, so they give the same bits on every
machine: they use only operations that IEEE 754 defines exactly, in a fixed order. They share no
arithmetic with the present rules, which are free to improve.
"""
