"""What a run folder holds, and whether this version can read one."""

from typing import Any

from callweave.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
LOOKUP_INDEX = "_lookup"  # in a large run, the rows that a lookup shows, sorted by a hash of the id
MEMBERS_INDEX, TIES_INDEX = f"{LOOKUP_INDEX}/members", f"{LOOKUP_INDEX}/ties"
MEMORY = "_memory"  # in a refresh, the pairs that the next month starts from
INTERNAL_TABLES = (LOOKUP_INDEX, MEMORY)
MEMBERSHIPS = ("assignments", "excluded", "cores", "spokes", "blocks")  # what a lookup shows
SORTED_BY_ID = ("circles", "features")  # a lookup shows these too, and needs no index for them
PUNCTUATED_NUMBER = r"^[\d+]*[ ./()-][\d+ ./()-]{6,}$"  # is indexed without its punctuation
PERIOD_PREFIX = "period="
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
SIDE_TABLES = {  # by the command that writes them
    "describe": ("statistics", "degrees", "sizes", "distances", "routes"),
    "compare": ("trials",),
    "generate": ("calls", "truth"),
    "predict-links": ("candidates", "similar_pairs", "curves", "test_rejects"),
    "recommend": ("recommendations", "user_factors", "item_factors", "predictions"),
}
TURNOVER = ("members_joined", "members_left", "members_silent")  # columns of `communities`
Manifest = dict[str, Any]


def as_manifest(content: Any, place: str) -> Manifest | None:
    """None unless a run wrote it."""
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
    if manifest["job"] != "run":
        raise InputError(
            f"{place} was written by `callweave {manifest['job']}`, and holds no communities. "
            "Name a folder from `callweave run`."
        )
