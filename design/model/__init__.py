"""The problem, its sampled plant and schedule, and the Design."""
