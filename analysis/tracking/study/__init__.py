"""Which policies and experiments a city's study has, and its tables, figures and findings."""
