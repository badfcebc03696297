"""Arrays, the link budget and the fading channel."""
