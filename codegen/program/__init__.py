"""The Program, its number formats and its reference interpreter."""
