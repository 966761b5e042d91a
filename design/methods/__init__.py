"""The published design methods, one file each."""
