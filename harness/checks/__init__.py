"""Tests of generated code against the reference, and of the reference against float64."""
