"""A closed Spark Connect session does nothing more when Python collects it."""

import gc
import weakref

from callweave.engines import client


def test_collecting_a_closed_session_does_not_wait_for_the_threads_of_others(remote, monkeypatch):
    spark = client.open_session(client.channel_to(remote))
    assert spark.range(3).count() == 3
    client.close(spark)
    gc.collect()
    waits, alive = [], weakref.ref(spark)
    shared_pool = "pyspark.sql.connect.client.reattach.ExecutePlanResponseReattachableIterator"
    monkeypatch.setattr(f"{shared_pool}.shutdown", lambda: waits.append("waited"))
    del spark
    gc.collect()
    assert alive() is None
    assert not waits
