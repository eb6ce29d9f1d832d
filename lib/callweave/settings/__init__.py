"""The settings, as one tree of typed, immutable sections.

Start with `tree.Settings`, the root. `inputs`, `methods` and `side_jobs` define further sections.
`loading` builds the tree from defaults, a TOML file and overrides. Each field's description is its
entry in the manual, which `make reference` writes. Code that acts on a setting belongs elsewhere.
"""
