"""Load public graphs from the folder that CALLWEAVE_DATA names. They are not in the repository."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
from pyarrow.csv import read_csv
from scipy.io import mmread
from scipy.sparse import csr_array

import callweave
from tests.support.graphs import from_networkx, from_pairs, giant
from tests.support.matching import members_with_kinds
from tests.support.project import PROJECT

FOLDER = Path(os.environ.get("CALLWEAVE_DATA", PROJECT.parent / "shared" / "data"))
CHALLENGE = "simulated_blockmodel_graph_5000_nodes"
LABELLED = {
    "football": None,
    "email-eu-core": ("email-Eu-core.txt", "email-Eu-core-department-labels.txt", {}),
    "lastfm-asia": (
        "lastfm_asia_edges.csv",
        "lastfm_asia_target.csv",
        {"delimiter": ",", "skiprows": 1},
    ),
    "graphchallenge-5000": (f"{CHALLENGE}.tsv.gz", f"{CHALLENGE}_truePartition.tsv", {}),
}


CONVERTED = (
    *("karate", "polbooks", "uk-faculty", "workplace-2015", "manufacturing-email", "rice31"),
    *("brightkite", "dblp-sample"),
)


def converted_graph(name):
    """Return a whole graph from the folder `labelled`, and each node's class, or -1 if unknown."""
    edges, known = (
        read_csv(FOLDER / "labelled" / name / f"{f}.csv.gz") for f in ("edges", "labels")
    )
    ends = edges["source"].to_numpy(), edges["target"].to_numpy()
    weights = edges["weight"].to_numpy() if "weight" in edges.column_names else np.ones(len(edges))
    truth = np.full(np.max(ends) + 1, -1)
    truth[known["id"].to_numpy()] = np.unique(known["group"].to_numpy(), return_inverse=True)[1]
    matrix = csr_array((weights.astype(float), ends), (len(truth),) * 2)
    return matrix + matrix.T, truth


def labelled_graph(name):
    """Return a graph's giant component, and each node's class in the data set, or -1."""
    if name in CONVERTED:
        whole, truth = converted_graph(name)
        matrix, rows = giant(whole)
        return matrix, truth[rows]
    if name == "football":
        graph = nx.read_gml(FOLDER / name / "football.gml", label="id")
        return from_networkx(graph), np.array([graph.nodes[v]["value"] for v in sorted(graph)])
    edges, classes, options = LABELLED[name]
    pairs, known = (np.loadtxt(FOLDER / name / f, int, **options) for f in (edges, classes))
    truth = np.zeros(known[:, 0].max() + 1, int)
    truth[known[:, 0]] = known[:, 1]
    matrix, rows = giant(from_pairs(pairs[:, :2], len(truth)))
    return matrix, truth[rows]


def barabasi_graph():
    pairs = np.loadtxt(FOLDER / "barabasi-phonecalls" / "phonecalls.edgelist.txt", int)
    return giant(from_pairs(pairs, pairs.max() + 1))[0]


def epinions_graph():
    """Return the directed Epinions trust graph."""
    ids, pairs = np.unique(
        np.loadtxt(FOLDER / "epinions" / "soc-Epinions1.txt.gz", int), return_inverse=True
    )
    return csr_array((np.ones(len(pairs)), tuple(pairs.T)), (len(ids), len(ids)))


def dictionary_graph():
    """Return the graph that joins words which differ by one letter, and the word of each row."""
    words = (FOLDER / "dictionary28" / "dictionary28_nodename.txt").read_text("latin-1")
    return mmread(FOLDER / "dictionary28" / "dictionary28.mtx.gz"), words.splitlines()


def internet_graph():
    return mmread(FOLDER / "pajek-internet" / "internet.mtx.gz")


def present(files):
    """Yield the name and path of each file that exists, and print a note for each missing one."""
    for name, file in files.items():
        if (FOLDER / file).exists():
            yield name, FOLDER / file
        else:
            print(f"{name} is absent, and was left out. Set CALLWEAVE_DATA.")


def or_skipped(benchmark):
    """Replace a benchmark on public data by a note, if the data are absent."""
    return benchmark if FOLDER.is_dir() else lambda: print("No public data. Set CALLWEAVE_DATA.")


def dblp_groups():
    """Return the whole DBLP sample, and the members of each venue. Venues overlap."""
    rows = read_csv(FOLDER / "labelled" / "dblp-sample" / "groups.csv.gz").to_pandas()
    groups = [members.to_numpy() for _, members in rows.groupby("group")["id"]]
    return converted_graph("dblp-sample")[0], groups


# Each month of the Friends and Family study in which most couples took part, and four at once.
COUPLES_PERIODS = [
    *((str(m), str(m + 1)) for m in np.datetime64("2010-11") + np.arange(6)),
    ("2011-01", "2011-05"),
]


def couples_run(since, before, out):
    """Find the circles of the Friends and Family log in some months. Also return the couples."""
    period = {"period.since": f"{since}-01", "period.before": f"{before}-01"}
    folder = FOLDER / "friends-family"
    callweave.run(folder / "calls.csv.gz", out, settings={"methods": ["circles"]} | period)
    return callweave.open_run(out), read_csv(folder / "couples.csv").to_pandas()


def share_of_mail_at_home(out):
    """Return the share of an institution's mail addresses that are put in a household."""
    log = FOLDER / "email-eu-core" / "email-Eu-core-temporal.txt.gz"
    manifest = callweave.run(log, out, settings={"methods": ["circles"]})
    at_home = members_with_kinds(callweave.open_run(out)).query("kind == 'home'")
    return len(at_home) / manifest["metrics"]["subscribers"]
