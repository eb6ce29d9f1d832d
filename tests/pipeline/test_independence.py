"""A method's tables do not depend on which other methods run, and are as the registry says."""

import pytest

import callweave
from callweave.storage.registry import TABLES


def sorted_rows(run, table):
    return sorted(map(repr, run[table].to_pylist()))


@pytest.mark.parametrize(
    ("method", "more"),
    [("circles", {}), ("spoken", {}), ("autopart", {}), ("circles", {"driver.memory_gb": 0.002})],
    ids=["circles", "spoken", "autopart", "circles over the budget"],
)
def test_a_method_gives_the_same_tables_without_spectral(country, tmp_path, method, more):
    def two_months(name, *methods):
        settings, first, second = (
            {"methods": methods} | more,
            tmp_path / name,
            tmp_path / name.upper(),
        )
        callweave.run(country.calls.slice(0, 40_000), first, settings=settings)
        callweave.run(country.calls.slice(10_000), second, settings=settings, previous=first)
        return map(callweave.open_run, (first, second))

    for alone, together in zip(
        two_months("a", method), two_months("b", "spectral", method), strict=True
    ):
        assert "assignments" not in alone
        assert "communities" not in alone.manifest["metrics"]
        for name in (name for name, table in TABLES.items() if table.method == method):
            assert sorted_rows(alone, name) == sorted_rows(together, name) != []


def test_every_table_has_the_columns_of_the_registry(country):
    run = callweave.open_run(country.out)
    assert len(list(run)) > 15
    for name in run:
        table, columns = TABLES[name], run[name].column_names
        assert tuple(columns[: len(table.columns)]) == table.columns
        assert {str(run[name][column].type) for column in table.ids} <= {"string"}
