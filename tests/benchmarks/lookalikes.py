"""Generated graphs beside real ones, and the papers' comparisons, by the commands themselves."""

import numpy as np
import pyarrow.parquet as pq

from tests.benchmarks.communities import SEED
from tests.benchmarks.measuring import callweave, header, row, scratch
from tests.support import public

REAL = {"astroph": "astroph/ca-AstroPh.mtx.gz", "Epinions": "epinions/soc-Epinions1.txt.gz"}
SPECTRA = ("plain", "tentacles", "cores", "both")
SUBSCRIBERS = 50_000


def bter():
    header("Graph", "Ties", "Clustering", "Largest degree", "KS", "Eigenvalues 1, 2, 5 and 15")
    with scratch() as folder:
        for name, path in public.present(REAL):
            real = callweave(folder, "describe", path).run
            _described(name, real, real)
            for model in ("bter", "chung-lu"):
                made = callweave(folder, "generate", model, "--like", path, "--seed", SEED).run
                _described(
                    f"`{model}`", callweave(folder, "describe", made.folder / "edges").run, real
                )
        print()
        header("`generate bter`: edges", "Seconds", "Less a tiny graph's, for a million edges")
        idle = callweave(folder, "generate", "bter", "--nodes", 100).seconds
        for nodes in (1_000_000, 2_000_000, 4_000_000):
            done = callweave(folder, "generate", "bter", "--nodes", nodes)
            edges = done.metrics["generated"]["edges"]
            row(edges, f"{done.seconds:.0f}", f"{(done.seconds - idle) / edges * 1e6:.1f}")


def hardness():
    header(
        "Model", "As it is", "Tentacles contracted", "Cores removed", "Both", "Distance exponent"
    )
    with scratch() as folder:
        for model in ("barabasi-albert", "copying", "kleinberg", "hard"):
            made = callweave(folder, "generate", model, "--seed", SEED).run.folder
            places = ["--attributes", made / "truth"] * (model in ("kleinberg", "hard"))
            found = callweave(folder, "describe", made / "edges", *places).metrics
            values = (found["singular_values"][name][14] for name in SPECTRA)
            row(f"`{model}`", *values, found.get("distance_exponent", ""))


def rivals():
    comparisons = [
        ["--methods", "spectral,paper,divide_merge,laplacian,sdp,fiedler"],
        ["--methods", "paper", "--weights", "calls,log_duration,jaccard,cosine"],
        ["--methods", "paper", "--vary", "spectral.solver=block_lanczos,power"],
        [
            *("--methods", "paper", "--vary", "spectral.branching=2,4,8,16"),
            *("--vary", "spectral.dimensions=4,8,16"),
        ],
    ]
    header("Method", "Weight", "Settings", "NMI", "Modularity", "Cluster ratio × 10⁶", "Seconds")
    with scratch() as folder:
        made = callweave(folder, "generate", "calls", "--nodes", SUBSCRIBERS, "--seed", SEED).run
        truth = made.read("truth", ["id", "settlement"])
        pq.write_table(truth, towns := folder / "towns.parquet")
        shared = made.folder / "calls", "--attributes", towns, "--clusters", len(truth[1].unique())
        for chosen in comparisons:
            for trial in callweave(folder, "compare", *shared, *chosen).metrics["trials"]:
                names = f"`{trial['method']}`", f"`{trial['weight']}`", trial["settings"]
                if "seconds" not in trial:
                    row(*names, "no convergence", "", "", "")
                    continue
                quality = trial["nmi_settlement"], trial["modularity"]
                row(
                    *names,
                    *quality,
                    f"{1e6 * trial['cluster_ratio']:.1f}",
                    f"{trial['seconds']:.1f}",
                )


def _described(name, run, real):
    found = run.manifest["metrics"]
    distance = np.abs(_shares_up_to(run) - _shares_up_to(real)).max()
    values = ", ".join(f"{found['eigenvalues'][n - 1]:.0f}" for n in (1, 2, 5, 15))
    row(name, found["ties"], found["global_clustering"], found["largest_degree"], distance, values)


def _shares_up_to(run):
    """Of the tied nodes, for each degree."""
    table = run["degrees"]
    counts = np.bincount(table["degree"], table["subscribers"], 10**5)[1:]
    return np.cumsum(counts) / counts.sum()
