"""The problem model, the design methods, the tuner and the analysis."""
