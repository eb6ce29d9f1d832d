"""Expressions and joins that behave alike on every engine, where the built-in ones do not.

Spark computes in Java and Sail in Rust, and they differ in rounding (`arithmetic`), regular
expressions (`patterns`), casts (`text`) and query planning (`frames`). `catalogs` builds the SQL
for catalog tables. Any stage may import these modules, and none of them starts an engine.
"""
