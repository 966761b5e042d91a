"""Complete firmware images, and the boards that they are linked for."""
