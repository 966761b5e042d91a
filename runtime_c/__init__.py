"""The fixed C that generated code includes."""

from pathlib import Path

FOLDER = Path(__file__).parent
