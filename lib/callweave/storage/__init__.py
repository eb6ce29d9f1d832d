"""Paths, file systems, the logs of Delta and Iceberg tables, and the format of a run folder.

Start with `files.Files`, the interface through which the driver reaches any file system, and
`run_format`, which names what a run folder holds. Nothing here needs an engine: the implementation
of `Files` that goes through Hadoop is in `engines`.
"""
