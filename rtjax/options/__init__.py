"""Each option, stated once. The keywords, the flags, their help, the TOML keys and a run's record follow."""
