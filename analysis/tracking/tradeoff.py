"""Rate against updates: the table of operating points, and a policy's score in one call."""

from collections.abc import Iterable, Sequence

import pandas as pd

from pathskel.analysis.tracking.bench import Bench, Conditions, load_bench
from pathskel.analysis.tracking.engine import Run
from pathskel.analysis.tracking.scores import reference_run, score
from pathskel.analysis.tracking.tuning import Contender, OperatingPoint, tune
from pathskel.analysis.tracking.walks import Walks
from pathskel.dataset.errors import PathskelError
from pathskel.dataset.read.dataset import Dataset

SPLITS = ("train", "test")
COLUMNS = (
    *("policy", "split", "updates_per_route", "rate_ratio", "drop_share", "budget"),
    *("updates_per_route_ci95", "rate_ratio_ci95", "drop_share_ci95", "rate_bps", "rate_bps_ci95"),
    *("pilots_per_point", "routes", "settings"),
)


def load_splits(dataset: Dataset, conditions: Conditions) -> Bench:
    """The bench of the training and test routes, of which there must be some."""
    bench = load_bench(dataset, conditions, SPLITS)
    for split in SPLITS:
        if bench.channel.gain[bench.walks.role == split].any():
            continue
        if split in bench.walks.role:
            problem = f"no path reaches any {split} route; move the sites, or raise trace.max_depth"
        elif split in dataset.routes["role"].to_numpy():
            problem = f"every {split} route goes beyond the traced range; raise trace.range_m"
        else:
            problem = f"it has no {split} route; ask for some under `layout`"
        raise PathskelError(f"{dataset.folder}: {problem} in params.yaml")
    return bench


def tradeoff_table(points: Iterable[OperatingPoint], reference: Run, walks: Walks) -> pd.DataFrame:
    """A row for each operating point and split. `settings` reads `site:value site:value`."""
    rows = [
        {
            "policy": point.policy,
            "split": split,
            "budget": point.budget,
            "settings": " ".join(f"{site}:{at:g}" for site, at in sorted(point.settings.items())),
            **score(point.run, reference, walks, walks.role == split),
        }
        for point in points
        for split in SPLITS
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def score_contender(contender: Contender, bench: Bench, budgets: Sequence[float]) -> pd.DataFrame:
    """Tune a policy on the training routes, and give its rows of the trade-off table."""
    return tradeoff_table(tune(contender, bench, budgets), reference_run(bench), bench.walks)
