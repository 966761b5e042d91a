"""From a Design to Programs: stages, scales and rounding."""
