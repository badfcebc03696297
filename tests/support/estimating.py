"""The chain solver with its own estimates in place of Sionna's fields, which spares a kernel."""

from types import SimpleNamespace

from pathskel.raytrace.solvers.chain import ChainSolver


class EstimatingSolver(ChainSolver):
    _fields = SimpleNamespace(coefficients=lambda _site, _points, flat: flat.estimate)
