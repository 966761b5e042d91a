"""A node's sources in the forms that other build systems and tools take."""
