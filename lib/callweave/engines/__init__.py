"""Everything that differs between the engines: embedded (Sail), classic Spark and Spark Connect.

An engine runs the DataFrame queries of a job. Stages use only the PySpark DataFrame API,
`base.Engine`, `tables.Tables` and the expressions in `portable`, and never learn which engine they
run on. Nothing about calls or graph algorithms belongs here.

Start with `base`, the interface, and then `choice`, which picks an engine and starts it.
"""
