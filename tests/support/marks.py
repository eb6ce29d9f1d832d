import pytest


def thorough(*values):
    """A case that only `pytest -m thorough` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)
