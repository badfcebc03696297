"""Reading users' files. Nothing else opens one."""
