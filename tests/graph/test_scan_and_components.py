"""Tests of connected components and SCAN cores against references, and of hash collisions."""

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from callweave import InputError
from callweave.engines.tables import Tables
from callweave.graph.components import Components
from callweave.graph.nodes import check_distinct
from callweave.graph.scan import scan_cores
from callweave.settings.tree import ComponentSettings, ScanSettings
from tests.support.frames import frame
from tests.support.graphs import reference_scan, sets_of
from tests.support.sessions import on_engines


def ties_of(spark, graph):
    """Return a NetworkX graph's edges as a DataFrame of `u`, `v` and their exact `jaccard`."""
    u, v, jaccard = zip(*nx.jaccard_coefficient(graph, graph.edges), strict=True)
    return frame(spark, pa.table({"u": u, "v": v, "jaccard": jaccard}))


@on_engines("embedded", "spark")  # classic Spark is included because it has GraphFrames
@pytest.mark.parametrize("on_driver", [True, False], ids=["driver", "engine"])
@pytest.mark.usefixtures("generated_code")
def test_components_equal_networkx(engine, spark, work, on_driver):
    graph = nx.disjoint_union(nx.gnm_random_graph(300, 220, seed=1), nx.path_graph(200))
    graph.remove_nodes_from(list(nx.isolates(graph)))
    names = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, 500).tolist()
    graph = nx.relabel_nodes(graph, dict(enumerate(names)))
    settings = ComponentSettings(driver_ties=1000 if on_driver else 0)
    found = Components(work, settings)(ties_of(spark, graph), "found")
    assert dict(found.collect()) == {
        node: min(component) for component in nx.connected_components(graph) for node in component
    }
    assert engine.name != "spark" or spark.sparkContext.getCheckpointDir() is None


@pytest.mark.parametrize(("epsilon", "mu"), [(0.15, 4), (0.25, 2)])
def test_cores_equal_the_thesis_algorithm(spark, work, epsilon, mu):
    graph = nx.powerlaw_cluster_graph(400, 3, 0.9, seed=2)
    components = Components(work, ComponentSettings())
    settings = ScanSettings(epsilon=epsilon, mu=mu)
    similar = ties_of(spark, graph).where(f"jaccard >= {settings.epsilon}")
    members = scan_cores(similar, settings.mu, components).to_pylist()
    expected = reference_scan(graph, epsilon, mu)
    assert len(expected) > 3
    assert sets_of(members, "core", "node") == expected
    shared = {node for node in graph if sum(node in core for core in expected) > 1}
    assert {member["node"] for member in members if member["role"] == "hub"} == shared
    assert shared or mu == 2  # with two similar neighbours a node is a centre itself


@on_engines("spark")
def test_a_folder_that_graphframes_would_misread_is_refused(engine, spark, tmp_path):
    work, ties = Tables(engine, str(tmp_path / "run[1]")), ties_of(spark, nx.path_graph(3))
    with pytest.raises(InputError, match="another --out"):
        Components(work, ComponentSettings(driver_ties=0))(ties, "found")


def test_two_ids_with_one_hash_are_not_merged():
    check_distinct(ids=2, nodes=2)
    with pytest.raises(InputError, match="seed"):
        check_distinct(ids=2, nodes=1)
