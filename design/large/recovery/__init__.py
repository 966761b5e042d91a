"""Start-up gains, settling times and patience in a large network."""
