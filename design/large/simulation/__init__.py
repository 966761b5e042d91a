"""Many copies of a network and its plant, stepped with sparse products."""
