"""The chain solver: exact beam tracing of a scene of vertical and horizontal surfaces.

docs/solver.md explains the method and derives its bounds. To read the code, begin with the data in
`scene_records.py` and `beam.py`, and then follow `solver.py` into `search.py`.
"""
