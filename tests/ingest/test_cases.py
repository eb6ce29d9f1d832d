"""Small invented logs in layouts that are really exported, each with its right answer."""

import json
from pathlib import Path

import pytest

from callweave import InputError
from callweave.settings.loading import parse_assignments
from tests.ingest.summing import summed
from tests.support.sessions import on_engines

CASES = sorted(Path(__file__).with_name("cases").iterdir())


@on_engines("embedded", "spark")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_gives_its_expected_calls_or_names_its_fault(engine, case, tmp_path):
    expected = json.loads((case / "expected.json").read_text())
    settings = parse_assignments(expected["flags"][1::2])
    if "refuse_with" in expected:
        with pytest.raises(InputError, match=expected["refuse_with"]):
            summed(engine, case / expected["input"], tmp_path, settings)
        return
    found = summed(engine, case / expected["input"], tmp_path, settings)
    assert found.directed == {(a, b): calls for a, b, calls in expected["directed"]}
    assert {pair: edge["calls"] for pair, edge in found.edges.items()} == {
        (a, b): calls for a, b, calls in expected["edges"]
    }
    assert found.counts["rejected"] == 0
