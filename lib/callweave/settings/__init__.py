"""One typed tree of settings: defaults, then a TOML file, then single overrides."""
