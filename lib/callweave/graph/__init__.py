"""Graph computations on integer nodes, from the edges of a call log to the matrix on the driver.

The engine chooses and weights ties, finds SCAN cores, and handles graphs that are over the driver's
memory budget. The driver computes what has one value for each subscriber, from pairs that it reads
in batches. Reading logs belongs in `ingest`, algorithms on an in-memory matrix in `methods`, and
the order of steps in `pipeline`.

Start with `nodes`, then read `ties` and `collect`. Column names are the same throughout: `u` and
`v` are the nodes of a pair, and `this` and `other` are the ends of a pair that is listed once in
each direction.
"""
