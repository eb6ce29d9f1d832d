"""Eigensolvers and their kernels."""
