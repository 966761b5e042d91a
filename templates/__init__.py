"""Jinja2 files per language and package kind."""

from pathlib import Path

FOLDER = Path(__file__).parent
