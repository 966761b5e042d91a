"""What the tuner minimises, with gradients and a model of the curvature."""
