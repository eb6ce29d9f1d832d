import pytest

from callweave import InputError
from callweave.ingest.attributes import open_attributes


def test_only_categorical_columns_are_kept(spark, tmp_path):
    rows = [f"{i % 3};00{i};name {i};46,{i}1;{i % 2},5" for i in range(60)]
    (tmp_path / "a.csv").write_text("\n".join(["Customers", "town;MSISDN;name;lat;spend", *rows]))
    attributes = open_attributes(spark, str(tmp_path / "a.csv"))
    assert attributes.names == ["town"]
    assert {row.id: row.value for row in attributes.categories.collect()} == {
        f"00{i}": str(i % 3) for i in range(60)
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("who,town\n1,a\n", "no column looks like the subscriber's id"),
        ("id,town\n1,a\n1,b\n", "two values of town"),
        ("id,town\n1,a\n2,b,c\n", "a row has 3 fields"),
        ("id\n1\n", "no attribute beside id"),
        ("", "is empty"),
    ],
)
def test_bad_attributes_are_refused(spark, tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        open_attributes(spark, str(tmp_path / "a.csv"))
