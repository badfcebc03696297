"""What it costs a moving crowd to keep the skeleton database, and what that database is worth."""
