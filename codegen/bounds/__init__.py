"""What a number format does to a design: proven bounds and expected errors."""
