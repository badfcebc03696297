"""What follows any search: a path's vertices, its field and losses, and the ranking."""
