"""The stages of the main job, one to a module, and the code that several of them share.

A stage reads tables, calls the algorithms in `graph` and `methods`, and writes tables. The
algorithms do not belong here, nor does the running of stages, which is in `runner`. Start with
`STAGES` below, and with `context.Context`, which every stage is given.

A working table passes data between stages, and is deleted when the run ends. In them, a `node`, `u`
or `v` is the 64-bit hash of an id. These are used by several stages:

- `nodes`: each subscriber's `id` and `node`, with counts of contacts and calls.
- `traffic`: each edge's `u` and `v`, with its calls, their duration and their hours of the week.
- `node_ties`: each tie's `u`, `v` and `weight`, and whether it had calls `forward` and `backward`.
- `small`: the `node` and `component` of those in components below `components.min_size`.
- `labels`: each clustered `node` and its `community`, by a draft number that is not yet its id.
"""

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
    inheritance.previous_labels,
    spectral.spectral,
    communities.communities,
    spokes.spokes,
    blocks.blocks,
    circles.circles,
    features.features,
)
ALWAYS_WRITTEN = ("cores",)  # whatever the methods; the tables that these depend on are written too
# The main table of each method. A run has only the stages that its methods' tables depend on.
TABLE_OF_METHOD = {
    "spectral": "assignments",
    "spoken": "spokes",
    "autopart": "blocks",
    "circles": "circles",
    "features": "features",
    "cliques": "clique_communities",
}


def stages_for(methods: Collection[str], *, inherits: bool) -> list[Stage]:
    """Return the stages that a run of these methods needs, in running order.

    `inherits` says whether the run keeps the group ids of another run, and so has to read it.
    """
    left_out = set() if inherits else {inheritance.previous_labels.name}
    left_out |= set() if "spectral" in methods else {spectral.spectral.name}
    available = [stage for stage in STAGES if stage.name not in left_out]
    if "circles" in methods:  # Circles need the table `traffic`, with the hours of each edge.
        available[0] = available[0].with_arguments(with_traffic=True)  # The first stage is `edges`.
    tables = [*ALWAYS_WRITTEN, *(TABLE_OF_METHOD[method] for method in methods)]
    return needed_for(tables, available)


def stages_writing(*tables: str) -> list[Stage]:
    """Return the main job's stages up to these tables, for another job to build on."""
    return needed_for(tables, STAGES)
