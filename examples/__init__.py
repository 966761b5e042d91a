"""Problems to start from, one folder each."""

from pathlib import Path

FOLDER = Path(__file__).parent
