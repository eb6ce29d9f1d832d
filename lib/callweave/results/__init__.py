"""Read finished runs without Spark: open one, look up a subscriber, or export a table or graph.

Start with `run.open_run`. Writing a run belongs to `pipeline`, and its HTML page to `report`.
"""
