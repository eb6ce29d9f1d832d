"""The public interface in the code matches the list in docs/surface.txt."""

import numpy as np
import pytest

import callweave
from tests.support import stored
from tests.support.surface import LISTED, in_the_code


def test_the_public_names_in_the_code_are_exactly_those_listed():
    found = in_the_code()
    listed = {k: v for k, v in LISTED.items() if not k.startswith(("result", "manifest"))}
    assert found.keys() == listed.keys()
    for name, words in found.items():
        if name.startswith("python"):  # Positional arguments depend on the order of parameters.
            assert words == listed[name], name
        elif words is not None:
            assert set(words) == set(listed[name]), name


@pytest.mark.parametrize("name", [name for name in LISTED if name.startswith("result")])
def test_results_have_their_listed_attributes(name):
    matrix = np.ones((4, 4))
    arguments = {"truncated_svd": (matrix, 1), "open_run": (stored.JANUARY,)}
    function = name.split()[1]
    result = getattr(callweave, function)(*arguments.get(function, (matrix,)))
    assert [word for word in LISTED[name] if not hasattr(result, word)] == []
