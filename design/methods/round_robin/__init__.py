"""H∞ consensus with one neighbour polled at a time."""
