"""The main job's stages, a module each, and the helpers that several of them share."""

from collections.abc import Collection

from callweave.pipeline.runner.stage import Stage, needed_for
from callweave.pipeline.stages import (
    blocks,
    circles,
    cliques,
    communities,
    cores,
    edges,
    features,
    inheritance,
    matrix,
    spectral,
    spokes,
    subscribers,
    ties,
)

STAGES = (
    edges.edges,
    subscribers.subscribers,
    ties.ties,
    cores.cores,
    matrix.matrix,
    cliques.cliques,
    inheritance.earlier_labels,
    spectral.spectral,
    communities.communities,
    spokes.spokes,
    blocks.blocks,
    circles.circles,
    features.features,
)
TABLE_OF_METHOD = {
    "spectral": "assignments",
    "spoken": "spokes",
    "autopart": "blocks",
    "circles": "circles",
    "features": "features",
    "cliques": "clique_communities",
}


def stages_for(methods: Collection[str], *, inherits: bool) -> list[Stage]:
    """The stages of a run. One that `inherits` takes over ids from an earlier run."""
    left_out = set() if inherits else {inheritance.earlier_labels.name}
    left_out |= set() if "spectral" in methods else {spectral.spectral.name}
    available = [one for one in STAGES if one.name not in left_out]
    if "circles" in methods:
        available[0] = available[0].given(with_traffic=True)  # the stage `edges`
    return needed_for(["cores", *(TABLE_OF_METHOD[method] for method in methods)], available)


def stages_writing(*tables: str) -> list[Stage]:
    """The start of the main job, for another job to build on."""
    return needed_for(tables, STAGES)
