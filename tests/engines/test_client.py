"""Our Spark Connect sessions do nothing when Python collects them."""

import gc
import weakref

import pytest

from callweave.engines import client


@pytest.mark.parametrize("is_closed", [True, False])
def test_collecting_a_session_does_not_wait_for_others_threads(is_closed, remote, monkeypatch):
    spark = client.open_session(client.channel_to(remote))
    assert spark.range(3).count() == 3
    if is_closed:
        client.close(spark)
    gc.collect()
    waits, alive = [], weakref.ref(spark)
    shared_pool = "pyspark.sql.connect.client.reattach.ExecutePlanResponseReattachableIterator"
    monkeypatch.setattr(f"{shared_pool}.shutdown", lambda: waits.append("waited"))
    del spark
    gc.collect()
    assert alive() is None
    assert not waits
