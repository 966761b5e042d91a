"""The fault run: the compiled network under faults, beside a twin that has none."""
