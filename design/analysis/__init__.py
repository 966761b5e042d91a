"""The figures of a network of filters, as it is sampled and polled."""
