"""The offline HTML report of a city, and the index that compares cities."""
