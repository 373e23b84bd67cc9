"""The daemon's settings: from flags, then `GRIDRISK_*` variables, then a TOML file."""
