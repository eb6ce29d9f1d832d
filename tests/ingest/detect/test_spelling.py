"""The order of day and month, against Python's calendar."""

from datetime import date

import pytest

from callweave.ingest.detect.spelling import date_order_of


@pytest.mark.parametrize("year", [1998, 2026])
@pytest.mark.parametrize(("order", "spelling"), [("dmy", "%a %d/%m/%y"), ("mdy", "%a %m/%d/%y")])
def test_a_weekday_settles_the_order_of_a_date_with_a_short_year(year, order, spelling):
    assert date_order_of([date(year, 3, 2).strftime(spelling)]) == order
