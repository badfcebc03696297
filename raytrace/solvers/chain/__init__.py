"""The chain solver: exact beam tracing of a scene of vertical and horizontal surfaces."""
