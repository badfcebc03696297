"""Running a policy: its interface, the channel along the routes, and what each request costs."""
