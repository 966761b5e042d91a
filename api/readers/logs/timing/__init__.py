"""From time stamps to steps."""
