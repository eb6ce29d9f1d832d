"""The plans and stages of `describe`, `compare`, `generate`, `predict-links` and `recommend`.

These jobs reuse the stages of the main job in `callweave.pipeline`, which never imports them. Their
algorithms are in `methods`, `links`, `ratings` and `generators`, and their flags are in `cli`.
Each command has a module of its name: start at its `plan_*` function, which lists the stages.
"""
