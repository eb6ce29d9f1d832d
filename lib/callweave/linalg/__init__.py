"""Eigensolvers, and the kernels that the methods share."""
