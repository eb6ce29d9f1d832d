"""Link prediction: score the pairs of subscribers who may call each other in future.

The measures are from section 3.2 of Kurucz's thesis, except for `combined`, the default, which is
the project's own. Start with `contacts`, which prepares the input. `neighbourhood` scores pairs on
the engine, while `paths` and `combined` score them on the driver. `ranking` turns scores into
candidates, and measures their precision and recall.

The stages that read and write tables belong to `side_jobs.predict_links` and
`side_jobs.evaluate_links`.
"""
