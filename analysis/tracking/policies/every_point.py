"""The paper's first benchmark."""

from pathskel.analysis.tracking.simulation.policy import Policy, Requests, Update, View


class EveryPoint(Policy):
    """Send the skeleton of every point."""

    def step(self, view: View) -> Requests:
        yield Update(view.skeleton)
