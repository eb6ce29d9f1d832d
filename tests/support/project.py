"""The paths of the checkout and its manual."""

from pathlib import Path

PROJECT = Path(__file__).parents[2]
MANUAL = PROJECT / "docs"
