"""Getting a city's map for `pathskel city add`: a download or the user's files, and a centre."""
