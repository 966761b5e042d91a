"""The files and folders that estimesh writes, and reads back."""
