"""Other people's methods. Each returns labels and seconds; building its graph is not timed."""

import random
from functools import partial
from itertools import product

import igraph
import networkit
import numpy as np
import pyarrow as pa
from infomap import Infomap
from scipy.sparse import triu
from sklearn.cluster import SpectralClustering

from callweave.engines.classic.engine import ClassicEngine
from tests.benchmarks.measuring import timed

RESOLUTIONS = (0.25, 0.5, 1, 2, 4, 8, 16, 32, 64)


def log_weights(matrix):
    """Each tie's ends, and log2(1 + weight), with which every peer does best."""
    ties = triu(matrix)
    return np.column_stack(ties.coords), np.log2(1 + ties.data)


def as_igraph(matrix):
    random.seed(0)  # igraph draws from Python's generator
    ends, weights = log_weights(matrix)
    return igraph.Graph(matrix.shape[0], ends, edge_attrs={"weight": weights})


def leiden(matrix, resolution=1.0):
    options = {"weights": "weight", "resolution": resolution}
    found, seconds = timed(as_igraph(matrix).community_leiden, "modularity", **options)
    return np.array(found.membership), seconds


def best_leiden(matrix, score):
    """The highest score of Leiden's labels at any of the resolutions."""
    return max(float(score(leiden(matrix, resolution)[0])) for resolution in RESOLUTIONS)


def leiden_cpm(matrix, resolution):
    """With the constant Potts model, which suits small groups. Only the labels."""
    found = as_igraph(matrix).community_leiden("CPM", weights="weight", resolution=resolution)
    return np.array(found.membership)


def scikit_learn(matrix, k):
    """Yield `SpectralClustering`'s labels for each way of assigning them, with either weights."""
    logs = matrix.copy()
    logs.data = np.log2(1 + logs.data)
    for weights, way in product((matrix, logs), ("kmeans", "discretize", "cluster_qr")):
        method = SpectralClustering(k, affinity="precomputed", assign_labels=way, random_state=0)
        weights.indices, weights.indptr = np.int32(weights.indices), np.int32(weights.indptr)
        yield method.fit_predict(weights)


def infomap(matrix, trials=1, *, flat=True):
    """Of a hierarchy, the top level."""
    search = Infomap(silent=True, num_trials=trials, two_level=flat)
    search.add_nodes(range(matrix.shape[0]))
    ends, weights = log_weights(matrix)
    search.add_links(zip(*ends.T.tolist(), weights.tolist(), strict=True))
    seconds, modules = timed(search.run)[1], search.get_modules()
    return np.array([modules[node] for node in range(matrix.shape[0])]), seconds


def plm(matrix):
    return _in_networkit(partial(networkit.community.PLM, refine=True), matrix)


def parallel_leiden(matrix):
    return _in_networkit(networkit.community.ParallelLeiden, matrix)


def _in_networkit(method, matrix):
    ends, weights = log_weights(matrix)
    is_weighted = weights.min() < weights.max()
    graph = networkit.Graph(matrix.shape[0], weighted=is_weighted)
    pairs = tuple(np.ascontiguousarray(ends.T, np.uint64))
    graph.addEdges((weights, pairs) if is_weighted else pairs)
    found, seconds = timed(method(graph).run)
    return np.array(found.getPartition().getVector()), seconds


def power_iteration(matrix, k):
    from pyspark.ml.clustering import PowerIterationClustering

    from callweave.engines.classic.session import own_session

    src, dst = (ends.astype(np.int64) for ends in triu(matrix).coords)
    with own_session() as spark, ClassicEngine(spark).configured():
        pairs = spark.createDataFrame(pa.table({"src": src, "dst": dst})).repartition(2).cache()
        pairs.count()
        clustering = PowerIterationClustering(k=k)
        found, seconds = timed(lambda: clustering.assignClusters(pairs).toArrow())
    return found.sort_by("id")["cluster"].to_numpy(), seconds
