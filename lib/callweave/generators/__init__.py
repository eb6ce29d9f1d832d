"""Random graphs and call logs with a known, planted structure, for `generate`, the demo and tests.

This package only draws the data. The stages that measure a real graph and write a run folder are
in `side_jobs/generate.py`. BTER's edges are drawn on the engine, and all else on the driver.

Start with `models.py`, which lists the models that `callweave generate` offers.
"""
