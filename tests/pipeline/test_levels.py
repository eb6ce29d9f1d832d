"""The job says which level fits an attribute, keeps a chosen level, and is steady on real mail."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import adjusted_mutual_info_score as ami

import callweave
from callweave.measures.agreement import adjusted_mutual_information
from tests.support.commands import exit_status, written
from tests.support.real_months import mail_months

pytestmark = pytest.mark.slow
TOWN = np.arange(1600) // 100  # Four towns make a region.


@pytest.fixture
def regions(tmp_path):
    rng = np.random.default_rng(0)
    chance = np.select([TOWN[:, None] == TOWN, TOWN[:, None] // 4 == TOWN // 4], [0.1, 0.012], 3e-4)
    src, dst = np.nonzero(np.triu(rng.random(chance.shape) < chance, 1))
    pq.write_table(pa.table({"src": src, "dst": dst}), edges := tmp_path / "edges.parquet")
    return edges


def groups_of(folder):
    rows = callweave.open_run(folder)["assignments"].to_pandas()
    return rows.set_index(rows["id"].astype(int)).sort_index()


def test_the_level_that_fits_an_attribute_can_be_chosen_and_lasts(regions, tmp_path, capsys):
    rows = [(v, f"t{town}", f"r{town // 4}", "ab"[v % 2]) for v, town in enumerate(TOWN)]
    known = written(tmp_path / "known.csv", rows, "id,town,region,tariff")
    first, second, third = (tmp_path / name for name in ("first", "second", "third"))
    run = "run", regions, "--methods", "spectral", "--attributes", known
    assert exit_status(*run, "--out", first) == 0
    fits = callweave.open_run(first).manifest["metrics"]["attributes"]
    level, levels = fits["region"]["best_level"], np.stack(groups_of(first)["levels"]).T
    assert (fits["town"]["best_level"], fits["tariff"]["best_level"]) == (0, None)
    assert fits["region"]["ami_by_level"] == pytest.approx(
        [ami(TOWN // 4, each) for each in levels], abs=0.005
    )
    assert f"best fitted by spectral.level={level}" in capsys.readouterr().out

    run += "--set", f"spectral.level={level}"
    assert exit_status(*run, "--out", second, "--previous", first) == 0
    assert "began afresh" in capsys.readouterr().out
    assert exit_status(*run, "--out", third, "--previous", second) == 0
    assert ami(TOWN // 4, groups_of(third)["community"]) > 0.98
    assert groups_of(third)["moved"].mean() < 0.01
    assert groups_of(third)["confidence"].mean() > 0.95


@pytest.mark.parametrize("groups", [2, 30, 400])
def test_adjusted_mutual_information_is_scikit_learns(groups):
    rng = np.random.default_rng(groups)
    first = rng.integers(groups, size=2000)
    second = np.where(rng.random(2000) < 0.5, first // 2, rng.integers(9, size=2000))
    assert adjusted_mutual_information(first, second) == pytest.approx(
        ami(first, second), abs=0.003
    )


def test_an_institutions_departments_are_found_and_keep_their_ids(public, tmp_path):
    public("email-eu-core")
    months = mail_months(tmp_path, count=3)
    assert np.mean([month.kept for month in months[1:]]) > 0.95
    assert months[-1].ami > 0.67
