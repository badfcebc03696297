"""Reading a drive-test log and its cells, for `pathskel compare`."""
