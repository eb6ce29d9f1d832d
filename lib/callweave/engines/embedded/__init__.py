"""The embedded engine: Sail, a Spark Connect server that needs no Java, in a child process.

Start with `engine`, which runs in the driver, and `server`, which starts the child. `source`,
`text` and `columnar` run in the child, where they read the user's files. Query patterns that stages
must use for Sail's sake are not here, but in `engines.portable`.
"""
