"""Tests of how groups are matched between periods and inherit their ids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from callweave.methods.lineage import Overlap, inherit


def inherited(then, now):
    """Run `inherit` on two periods written as strings, and return the ids and the matches.

    Character i names subscriber i's group: a digit in `then`, a letter in `now`, a space if absent.
    """

    def members(text, first):
        codes = np.array([ord(letter) - ord(first) for letter in text], int)
        return np.flatnonzero(codes >= 0), codes[codes >= 0]

    ids, matches = inherit(Overlap.of(members(then, "0"), members(now, "a")), first_new=10)
    return ids.tolist(), matches


@pytest.mark.parametrize(
    ("then", "now", "ids", "matches"),
    [
        ("77775555", "bbbaaaaa", [5, 7], [(5, 5, "continued"), (7, 7, "continued")]),
        ("77777555", "aaaaaaaa", [7], [(5, 7, "merged"), (7, 7, "merged")]),
        ("77777777", "aaabbbbb", [10, 7], [(7, 7, "split"), (7, 10, "split")]),
        ("7777    ", "aaaabbbb", [7, 10], [(7, 7, "continued")]),
        ("7777555555", "aaaaa     ", [7], [(7, 7, "continued")]),
        ("5         ", "aaaaaaaaaa", [10], []),
        ("7" * 30 + "55", "a" * 32, [7], [(5, 7, "merged"), (7, 7, "continued")]),
        (
            "7" * 11 + "5" * 9,
            "aaaaabbbbcc" + "a" * 9,
            [5, 7, 10],
            [(5, 5, "continued"), (7, 7, "split"), (7, 10, "split")],
        ),
        (
            "77777755555555",
            "aaaaccccbbbbbb",
            [7, 5, 10],
            [(5, 5, "continued"), (7, 7, "continued")],
        ),
        ("", "", [], []),
    ],
    ids=[
        "move",
        "merge",
        "split",
        "birth",
        "survivor",
        "forerunner",
        "small merge",
        "remainder",
        "half is not most",
        "nobody",
    ],
)
def test_small_cases_get_the_expected_ids_and_events(then, now, ids, matches):
    assert inherited(then, now) == (ids, matches)


@given(st.lists(st.tuples(st.sampled_from(" 0123"), st.sampled_from(" abcd")), max_size=40))
def test_an_id_is_given_once_and_only_to_a_matched_group(pairs):
    then, now = ("".join(pair[side] for pair in pairs) for side in (0, 1))
    ids, matches = inherited(then, now)
    assert len(set(ids)) == len(ids)
    assert {c for c in ids if c < 10} == {a for a, b, _ in matches if a == b}
    assert all((str(a), chr(ord("a") + ids.index(b))) in pairs for a, b, _ in matches)
