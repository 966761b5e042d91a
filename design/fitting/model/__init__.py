"""A whole model, from inputs and signals alone."""
