"""Alternative algorithms, which run only when a setting asks for them.

`bisection` and `divide_merge` are the baselines that Kurucz et al. (2007) compare their method
with; start with `bisection`. `first_release` is the default of callweave 0.1.0. Steps that the
default algorithm also needs belong in the parent package.
"""
