"""Reading site lists, routes, logs and predictions."""
