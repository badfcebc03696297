"""Write and score beam tracking policies. docs/policies.md is the manual."""

from importlib import import_module
from typing import TYPE_CHECKING

# Each stage imports only its own subpackage, so the public names load on first use.
_HOMES = {
    "channel.radio": ("Radio",),
    "tracking.database": ("GridDatabase",),
    "tracking.evaluation": ("evaluate",),
    "tracking.policy": ("Pilots", "Policy", "Requests", "Sweep", "Update", "View"),
    "tracking.skeletons": ("Skeletons",),
}
__all__ = [
    "GridDatabase",
    "Pilots",
    "Policy",
    "Radio",
    "Requests",
    "Skeletons",
    "Sweep",
    "Update",
    "View",
    "evaluate",
]

if TYPE_CHECKING:
    from pathskel.analysis.channel.radio import Radio
    from pathskel.analysis.tracking.database import GridDatabase
    from pathskel.analysis.tracking.evaluation import evaluate
    from pathskel.analysis.tracking.policy import Pilots, Policy, Requests, Sweep, Update, View
    from pathskel.analysis.tracking.skeletons import Skeletons
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
