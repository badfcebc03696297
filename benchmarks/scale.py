"""Run a square kilometre of Munich through `dvc repro dataset`, beside the default city.

Prints each run's stage times and peak memory, and the ratio of their times per link.

    PATHSKEL_MAPS=folder/with/the/maps python benchmarks/scale.py [--profile realistic]
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ruamel.yaml import YAML
from trace_cities import outside_file

from pathskel.pipeline.params.profiles import PROFILES

MAP_FILE = "munich_altstadt.osm.pbf"
CENTER = "48.13742,11.57590"
MAX_RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class ReproCost:
    """One `dvc repro`. A stage's time includes DVC's hashing and caching of its output."""

    stage_s: dict[str, float]
    total_s: float
    peak_bytes: int
    links: int
    paths: int
    dataset_bytes: int

    def us_per_link(self, *stages: str) -> float:
        return 1e6 * sum(self.stage_s[stage] for stage in stages) / self.links


def make_workspace(root: Path, profile: str) -> Path:
    subprocess.run(["pathskel", "init", root], check=True, stdout=subprocess.DEVNULL)
    add_city(root, "helsinki", "--profile", profile)
    return root


def add_city(root: Path, *arguments: str) -> None:
    command = ["pathskel", "city", "add", *arguments, "--only"]
    subprocess.run(command, cwd=root, check=True, stdout=subprocess.DEVNULL)


def add_munich(root: Path, map_file: Path, options: argparse.Namespace) -> None:
    place = ["--file", str(map_file), "--center", CENTER, "--size", str(options.size_m)]
    add_city(root, "munich", *place, "--profile", options.profile)
    yaml = YAML()
    params = yaml.load(root / "params.yaml")
    params["layout"]["grid_spacing_m"] = 2
    params["layout"]["sites"]["count"] = options.sites
    params["trace"]["range_m"] = options.range_m
    yaml.dump(params, root / "params.yaml")


def repro(root: Path, city: str) -> ReproCost:
    print(f"dvc repro dataset@{city}", file=sys.stderr)
    began_s = time.perf_counter()
    starts = []
    command = ["dvc", "repro", f"dataset@{city}"]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as dvc:
        for line in dvc.stdout or ():
            if stage := re.match(r"Running stage '(\w+)@", line):
                starts.append((stage[1], time.perf_counter()))
        # The peak is that of the largest process, as the stages run one after another.
        _, status, usage = os.wait4(dvc.pid, 0)
    ended_s = time.perf_counter()
    if status:
        sys.exit(f"dvc repro failed for {city}")

    data = root / "data" / city
    counts = json.loads((data / "trace" / "trace.json").read_text(encoding="utf-8"))["counts"]
    return ReproCost(
        stage_s={
            name: end_s - start_s
            for (name, start_s), (_, end_s) in pairwise([*starts, ("", ended_s)])
        },
        total_s=ended_s - began_s,
        peak_bytes=usage.ru_maxrss * MAX_RSS_UNIT_BYTES,
        links=counts["links"],
        paths=counts["paths"],
        dataset_bytes=sum(file.stat().st_size for file in (data / "dataset").rglob("*")),
    )


def print_table(default: ReproCost, large: ReproCost) -> None:
    def figures(run: ReproCost) -> dict[str, float]:
        return {
            "Links": run.links,
            "Paths": run.paths,
            **{f"`{stage}` stage, s": seconds for stage, seconds in run.stage_s.items()},
            "Whole run, s": run.total_s,
            "Peak memory, MB": round(run.peak_bytes / 1e6),
            "Dataset, MB": round(run.dataset_bytes / 1e6),
            "`trace`, µs per link": round(run.us_per_link("trace")),
            "`trace` and `dataset`, µs per link": round(run.us_per_link("trace", "dataset")),
        }

    print("| Measure | Default city | Munich | Munich ÷ default |\n|---|--:|--:|--:|")
    for (name, one), other in zip(figures(default).items(), figures(large).values(), strict=True):
        digits = 1 if isinstance(one, float) else 0
        print(f"| {name} | {one:,.{digits}f} | {other:,.{digits}f} | {other / one:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a large city beside the default one.")
    parser.add_argument("--size-m", type=float, default=1000.0, help="side of the window")
    parser.add_argument("--sites", type=int, default=25)
    parser.add_argument("--range-m", type=float, default=200.0)
    parser.add_argument("--profile", choices=list(PROFILES), default="paper", help="of both cities")
    options = parser.parse_args()
    map_file = outside_file("PATHSKEL_MAPS", MAP_FILE)

    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ.pop("PATHSKEL_SCHEDULER", None)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["DVC_SITE_CACHE_DIR"] = str(Path(scratch, "site_cache"))
        # Compiling would count against the default city and flatter the ratio.
        repro(make_workspace(Path(scratch, "warm_up"), options.profile), "helsinki")
        default = repro(make_workspace(Path(scratch, "default"), options.profile), "helsinki")
        root = make_workspace(Path(scratch, "large"), options.profile)
        add_munich(root, map_file, options)
        large = repro(root, "munich")
    print(
        f"Munich: {options.size_m:g} m window, {options.sites} sites, {options.range_m:g} m range; "
        f"{os.cpu_count()} cores\n"
    )
    print_table(default, large)


if __name__ == "__main__":
    main()
