"""Markers for single cases of a parametrised test."""

import pytest


def thorough(*values):
    """Return a test case that only `pytest -m thorough` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)
