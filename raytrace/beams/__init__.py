"""The search for paths, by tracing beams through a scene of upright prisms."""
