"""The main job, which turns call logs into a run folder of communities and other groups.

`stages` computes the tables, `runner` runs any job's stages in a run folder, and `publishing`
copies a finished run to a catalog. The modules here combine them: `job` for one run, `refresh` for
a monthly series, and `inspection` for a preview of a log. Start reading at `job.run`.

The algorithms belong in `methods` and `graph`, and the stages of other commands in `side_jobs`.
"""
