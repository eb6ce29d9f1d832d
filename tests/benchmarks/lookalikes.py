"""Compare generated graphs with real ones, and repeat the papers' comparisons, by command line."""

import numpy as np
import pyarrow.parquet as pq

from tests.benchmarks.communities import SEED
from tests.benchmarks.measuring import callweave, header, row, scratch
from tests.support import public

REAL = {"astroph": "astroph/ca-AstroPh.mtx.gz", "Epinions": "epinions/soc-Epinions1.txt.gz"}
SPECTRA = ("plain", "tentacles", "cores", "both")
SUBSCRIBERS = 50_000


def bter():
    """Print how closely BTER and Chung-Lu graphs imitate real ones, and BTER's speed."""
    header("Graph", "Ties", "Clustering", "Largest degree", "KS", "Eigenvalues 1, 2, 5 and 15")
    with scratch() as folder:
        for name, path in public.present(REAL):
            real = callweave(folder, "describe", path).run
            _print_description(name, real, real)
            for model in ("bter", "chung-lu"):
                made = callweave(folder, "generate", model, "--like", path, "--seed", SEED).run
                _print_description(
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
    """Print each model's 15th singular value, with and without its tentacles and cores."""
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
    """Print the results of `callweave compare` for several methods, weights and settings."""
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


def _print_description(name, run, real):
    """Print the statistics of a `describe` run, with the KS distance of its degrees from `real`."""
    found = run.manifest["metrics"]
    distance = np.abs(_degree_cdf(run) - _degree_cdf(real)).max()
    values = ", ".join(f"{found['eigenvalues'][n - 1]:.0f}" for n in (1, 2, 5, 15))
    row(name, found["ties"], found["global_clustering"], found["largest_degree"], distance, values)


def _degree_cdf(run):
    """Return the cumulative distribution of degrees, among the nodes that have a tie."""
    table = run["degrees"]
    counts = np.bincount(table["degree"], table["subscribers"], 10**5)[1:]
    return np.cumsum(counts) / counts.sum()
