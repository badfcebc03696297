"""A workspace: where a city's files live, what made them, and making and upgrading one."""
