"""Graph computations on DataFrames, from the edges of a call log to the matrix on the driver.

This package chooses and weights ties, finds SCAN cores and connected components, computes features
of subscribers, and handles graphs that are over the driver's memory budget. Reading logs belongs
in `ingest`, algorithms on an in-memory matrix in `methods`, and the order of steps in `pipeline`.

Start with `nodes`, then read `ties` and `collect`. Column names are the same throughout: `src` and
`dst` are the ids of a pair, `u` and `v` are their 64-bit hashes (nodes), and `this` and `other` are
the ends of a pair that is listed once in each direction.
"""
