"""Refresh a real log month by month, and measure how steady and how right its communities are."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.csv import read_csv
from sklearn.metrics import adjusted_mutual_info_score as ami

from callweave import open_run
from tests.support.commands import refresh
from tests.support.public import FOLDER

MAIL_STARTS = np.datetime64("2003-10-20T01:00:00")  # which puts its quiet days on weekends


def mail_months(folder, *flags, count=12):
    """Refresh an institution's mail from February 2004, and score it against the departments."""
    data = FOLDER / "email-eu-core"
    sender, recipient, seconds = np.loadtxt(data / "email-Eu-core-temporal.txt.gz", int).T
    rows = {"caller": sender, "callee": recipient, "start": MAIL_STARTS + seconds}
    pq.write_table(pa.table(rows), log := folder / "mail.parquet")
    ids, departments = read_csv(data / "temporal-departments.csv").to_pydict().values()
    truth = dict(zip(map(str, ids), departments, strict=True))
    return list(_months(log, folder / "root", "2004-02", count, flags, truth))


def friends_and_family_months(folder, *flags):
    """Refresh the Friends and Family log from November 2010, with its phones as the own lines."""
    data = FOLDER / "friends-family"
    flags = ("--subscribers", data / "phones.csv", *flags)
    return list(_months(data / "calls.csv.gz", folder / "root", "2010-11", 6, flags, {}))


def _months(log, root, first, count, flags, truth):
    """Yield each month's `communities`, its `ami`, and the share of members who `kept` their id."""
    for month in np.datetime64(first) + np.arange(count):
        assert refresh(log, root, month, "--methods", "spectral", "--force", *flags) == 0
        run = open_run(root)
        rows = run["assignments"].to_pandas().dropna(subset="community")
        known = rows[rows["id"].isin(truth)]
        counts = run.manifest["metrics"].get("on_net_changes", run.manifest["metrics"])
        yield SimpleNamespace(
            month=str(month),
            communities=len(run["communities"]),
            ami=ami(known["id"].map(truth), known["community"]) if truth else None,
            kept=counts["stayed"] / (counts["stayed"] + counts["moved"])
            if "moved" in counts
            else None,
        )
