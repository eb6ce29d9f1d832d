"""How edge lists are read, with or without a header, a weight or a time."""

import pytest

from callweave import InputError
from tests.ingest.dialects import table_file as parquet
from tests.support.tiny_logs import PLAIN


def test_every_layout_gives_the_same_edges(read):
    layouts = [
        "# from to\n1\t2\n2\t3\n",
        "% comment\n 1   2 \r\n2 3\r\n",
        "id_1,id_2,\n1,2,\n2,3,\n",
        "Target;Source\n2;1\n3;2\n",
        "%%MatrixMarket matrix coordinate pattern symmetric\n%\n3 3 2\n1 2\n2 3\n",
        'graph\n[\n node [ id 1 label "edge [ x ]" ]\n edge\n [\n source 1\n target 2\n ]\n'
        " edge [ graphics [ value 9 ] source 2 target 3 ]\n]",
        parquet(src=[1, 2], dst=[2, 3]),
    ]
    result = read(*layouts)
    assert result.log.kind == "edges"
    assert result.outcomes == {"accepted": 2 * len(layouts)}
    assert result.edges == {("1", "2", None): len(layouts), ("2", "3", None): len(layouts)}


@pytest.mark.parametrize(
    ("content", "settings", "weight"),
    [
        ("ann bob 2.5\n", {}, 2.5),
        ("ann bob 1767607200\n", {}, None),
        ("ann,bob,2026-01-05\n", {}, None),
        ("ann bob 2.5\n", {"input": {"third_column": "time"}}, None),
        ("weight,src,dst,note,\n2.5,ann,bob,x,\n", {}, 2.5),
    ],
)
def test_a_third_column_is_a_weight_or_a_time(read, content, settings, weight):
    result = read(content, **settings)
    assert result.edges == {("ann", "bob", weight): 1}
    assert bool(result.notes) == (not settings and "weight" not in content)


def test_bad_rows_of_an_edge_list_are_skipped_or_rejected(read):
    result = read("1 2 1\n2 3 1\n3 3 1\n3 4 0\n4 5 -1\n5 6\n")
    assert result.outcomes == {
        "accepted": 2,
        "self_call": 1,
        "unanswered": 1,
        "unreadable_weight": 1,
        "wrong_field_count": 1,
    }


def test_calls_and_edges_do_not_mix_unless_told(read):
    with pytest.raises(InputError, match=r"is a call log, but .* is an edge list"):
        read(PLAIN, "1 2\n")
    assert read(PLAIN, "1 2\n", input={"format": "edges"}).outcomes == {"accepted": 3}
