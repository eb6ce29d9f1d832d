"""Measures of a partition's quality, and of how a graph's ties depend on geography.

They are NumPy functions that run on the driver. The stages that gather their inputs on the engine
are in `pipeline` and `side_jobs`, and the scores that an algorithm optimises are in `methods`.

Start with `partition.py`, which judges communities by their ties. `agreement.py` compares them
with an attribute of their members, and `geography.py` relates ties to distance.
"""
