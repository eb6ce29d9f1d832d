"""A run whose matrix is over the memory budget stays within it, and finds similar communities."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.sparse import triu
from sklearn.metrics import normalized_mutual_info_score as nmi

import callweave
from callweave import InputError
from callweave.engines.tables import Tables
from callweave.graph.collect import bytes_needed
from tests.support.graphs import country_graph, is_right, rows_of, sets_of
from tests.support.runs import check_assignments


@pytest.mark.usefixtures("generated_code")
def test_a_quarter_of_the_memory_gives_nearly_the_same_communities(tmp_path, monkeypatch):
    matrix, towns = country_graph(12_000)
    n = len(towns)
    tail = [(0, n), *((v, v + 1) for v in range(n, n + 40))]  # longer than the sweeps reach
    ring = [(n + 50 + v, n + 50 + (v + 1) % 9) for v in range(9)]  # apart from the skeleton
    pairs = np.concatenate([np.column_stack(triu(matrix).coords), tail, ring, [(n + 70, n + 71)]])
    pq.write_table(pa.table({"src": pairs[:, 0], "dst": pairs[:, 1]}), tmp_path / "edges.parquet")
    budget = float(bytes_needed(n, len(pairs))) / 4
    collected, to_driver = {}, Tables.to_driver

    def watched(tables, name, *rest, **named):
        collected.setdefault(name, table := to_driver(tables, name, *rest, **named))
        return table

    monkeypatch.setattr(Tables, "to_driver", watched)
    settings = {"driver.memory_gb": budget / 2**30}
    manifest = callweave.run(tmp_path / "edges.parquet", tmp_path / "run", settings=settings)

    check_assignments(tmp_path / "run")
    rows = rows_of(tmp_path / "run", "assignments")
    labels = {int(row["id"]): row["community"] for row in rows}
    whole = nmi(towns, callweave.spectral_communities(matrix).labels)
    assert nmi(towns, [labels[v] for v in range(n)]) > whole - 0.03
    right = is_right(np.array([labels[v] for v in range(n)]), towns)
    confidence = np.array([r["confidence"] for r in sorted(rows, key=lambda r: int(r["id"]))[:n]])
    for band in (confidence < 0.9, confidence >= 0.9):
        assert right[band].mean() == pytest.approx(confidence[band].mean(), abs=0.06)
    sizes = manifest["metrics"]["level_sizes"]
    assert len(sizes) > 1
    for depth, size in enumerate(sizes):
        assert len({tuple(row["levels"][: depth + 1]) for row in rows if row["levels"]}) == size
    assert sorted(str(n + 50 + v) for v in range(9)) in sets_of(rows, "community")
    assert labels[n + 40] == labels[0]

    for name in ("skeleton", "spoke_skeleton"):
        ends = collected[name].select(["u", "v"]).to_pydict().values()
        need = bytes_needed(len(set().union(*ends)), len(collected[name]))
        assert 0.8 * budget < need <= budget
    assert max(map(len, collected.values())) < len(pairs) / 2
    assert manifest["metrics"]["spokes"] >= 5
    assert 0 < len(rows_of(tmp_path / "run", "blocks")) < n / 2
    assert "so it was coarsened" in manifest["warnings"][0]
    with pytest.raises(InputError, match="--overwrite"):
        callweave.run(tmp_path / "edges.parquet", tmp_path / "run")
