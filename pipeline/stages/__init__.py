"""One module per DVC stage, each with a `run(city)` that reads, calls the library and writes."""
