"""The names of the files and tables in a run folder, and checks on its manifest."""

from typing import Any

from callweave.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
# A large run keeps a copy of the rows that `callweave lookup` shows, sorted by a hash of the id.
LOOKUP_INDEX = "_lookup"
MEMBERS_INDEX, TIES_INDEX = f"{LOOKUP_INDEX}/members", f"{LOOKUP_INDEX}/ties"
MEMORY_TABLE = "_memory"  # the pairs of numbers that a refresh remembers for the next month
INTERNAL_TABLES = (LOOKUP_INDEX, MEMORY_TABLE)
# The tables from which `callweave lookup` shows a subscriber's rows, through the index if any.
MEMBERSHIP_TABLES = ("assignments", "excluded", "cores", "spokes", "blocks")
# It shows rows of these tables too, but they are sorted by id and so need no index.
TABLES_SORTED_BY_ID = ("circles", "features")
# Matches a phone number written with spaces or punctuation. The index holds it without them.
PUNCTUATED_NUMBER = r"^[\d+]*[ ./()-][\d+ ./()-]{6,}$"
PERIOD_PREFIX = "period="  # a refresh names each month's run folder like `period=2026-02`
# Every table that the main job can write.
TABLES = (
    "edges",
    "rejects",
    "excluded",
    "ties",
    "cores",
    "assignments",
    "communities",
    "community_links",
    "community_attributes",
    "lineage",
    "flows",
    "spokes",
    "spoke_groups",
    "spoke_vectors",
    "blocks",
    "block_distances",
    "block_matrix",
    "outlier_edges",
    "clique_communities",
    "circles",
    "circle_groups",
    "features",
)
# The further tables that each of the other commands writes.
SIDE_TABLES = {
    "describe": ("statistics", "degrees", "sizes", "distances", "routes"),
    "compare": ("trials",),
    "generate": ("calls", "truth"),
    "predict-links": ("candidates", "similar_pairs", "curves", "test_rejects"),
    "recommend": ("recommendations", "user_factors", "item_factors", "predictions"),
}
# The columns of `communities` that count the changes of members since the previous run.
TURNOVER_COLUMNS = ("members_joined", "members_left", "members_silent")
Manifest = dict[str, Any]


def as_manifest(content: Any, place: str) -> Manifest | None:
    """Check the parsed content of a `manifest.json`, and return it as a run's manifest.

    Args:
        content: The parsed JSON, or None if the file could not be read.
        place: The run folder, to name in an error.

    Returns:
        The manifest, with `job` defaulting to `run`, or None if callweave did not write the file.

    Raises:
        InputError: The run is in a newer format than this version reads.
    """
    if not isinstance(content, dict) or "callweave_version" not in content:
        return None
    if content.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{place} was written by callweave {content['callweave_version']}, in a newer format "
            f"({content['format_version']}; this version reads {FORMAT_VERSION}). "
            "Upgrade callweave."
        )
    return {"job": "run"} | content


def check_is_main_run(manifest: Manifest, place: str) -> None:
    """Raise `InputError` unless a manifest comes from `callweave run`, which finds communities.

    Other commands, such as `describe`, write a manifest too. `place` is the run folder, to name in
    the error.
    """
    if manifest["job"] != "run":
        raise InputError(
            f"{place} was written by `callweave {manifest['job']}`, and holds no communities. "
            "Name a folder from `callweave run`."
        )
