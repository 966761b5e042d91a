"""Targets, compilers, images and bundles."""
