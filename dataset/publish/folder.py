"""Assembling a publication, all or nothing."""

import shutil
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from pathskel.common.atomic import replacing_file, replacing_folder, write_json
from pathskel.common.errors import PathskelError
from pathskel.common.progress import progress, say
from pathskel.dataset.build.parquet import checksums
from pathskel.dataset.publish.card import abstract, overlapping, render_card
from pathskel.dataset.publish.coverage import draw_coverage
from pathskel.dataset.publish.croissant import croissant
from pathskel.dataset.publish.release import LICENSE_URL, Release
from pathskel.dataset.publish.samples import write_samples
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.manifest import MANIFEST, RESTORE
from pathskel.dataset.verify.check import find_faults
from pathskel.dataset.verify.files import CHECKSUMS, read_checksums

_OTHER_ARCHIVES = (".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst", ".7z")
_LICENSE = """{attribution}
https://www.openstreetmap.org/copyright

This dataset is derived from OpenStreetMap and is offered under the Open Database
License (ODbL) 1.0. The full terms are at {url}
"""


def publish(
    target: Path,
    datasets: Sequence[Dataset],
    release: Release,
    extras: Mapping[str, Path | str],
    *,
    replace: bool = False,
) -> None:
    """Write a publication to the folder `target`, or into it as an archive if it ends in .zip.

    `extras` are further files by their path in the publication: a file to copy, or the text.
    """
    archive = target.suffix.lower() == ".zip"
    _check_target(target, archive, replace)
    for dataset in datasets:
        if faults := find_faults(dataset.folder):
            raise PathskelError(
                f"{dataset.folder}: {faults[0]} (`pathskel verify` lists every fault); {RESTORE}"
            )
    for a, b in overlapping(datasets):
        say(f"The windows of {a} and {b} overlap, so holding one out leaks; the card says so.")
    target = target.resolve()
    if not archive:
        with replacing_folder(target) as draft:
            _assemble(draft, datasets, release, extras)
        return
    # The temporary folder is beside the target, since /tmp is often small.
    with (
        replacing_file(target) as draft,
        tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as scratch,
    ):
        _assemble(Path(scratch), datasets, release, extras)
        with zipfile.ZipFile(draft, "w") as packed:
            for name in [CHECKSUMS, *read_checksums(Path(scratch))]:
                method = zipfile.ZIP_STORED if name.endswith(".parquet") else zipfile.ZIP_DEFLATED
                packed.write(Path(scratch, name), f"{target.stem}/{name}", method)


def _check_target(target: Path, archive: bool, replace: bool) -> None:
    if target.suffix.lower() in _OTHER_ARCHIVES:
        raise PathskelError(f"{target}: the only archive written is .zip; name one, or a folder")
    # The finished folder takes the target's place, which would leave the shell in a deleted one.
    if Path.cwd().is_relative_to(target.resolve()):
        raise PathskelError(f"{target} holds the current folder; name a new folder")
    if not target.exists() or (not archive and target.is_dir() and not any(target.iterdir())):
        return
    if not (_is_our_archive(target) if archive else (target / CHECKSUMS).is_file()):
        raise PathskelError(f"{target} exists and is not a publication; choose another place")
    if not replace:
        raise PathskelError(
            f"{target} is already published; give a new --version and place, or add --force to "
            "replace it"
        )
    if not archive:
        ours = {CHECKSUMS, *read_checksums(target)}
        for file in sorted(target.rglob("*")):
            if file.is_file() and (name := file.relative_to(target).as_posix()) not in ours:
                raise PathskelError(
                    f"{target} also holds {name}, which replacing it would delete; move that "
                    "away, or choose another place"
                )


def _is_our_archive(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        return False
    with zipfile.ZipFile(file) as packed:
        return any(name.endswith(f"/{CHECKSUMS}") for name in packed.namelist())


def _assemble(
    folder: Path, datasets: Sequence[Dataset], release: Release, extras: Mapping[str, Path | str]
) -> None:
    samples = {}
    with progress("Publishing cities", len(datasets)) as advance:
        for dataset in datasets:
            city = dataset.manifest["city"]
            for name in (MANIFEST, *dataset.manifest["checksums"]):
                _put(folder / "cities" / city / name, dataset.folder / name)
            draw_coverage(dataset, folder / "cities" / city / "coverage.png")
            samples[city] = write_samples(dataset, folder)
            advance(1)
    summary = abstract(datasets)
    texts = {
        "README.md": render_card(release, datasets, samples),
        "CITATION.cff": release.citation_file(summary),
        "LICENSE": _LICENSE.format(
            attribution=datasets[0].manifest["attribution"], url=LICENSE_URL
        ),
    }
    for name, content in {**extras, **texts}.items():
        _put(folder / name, content)
    write_json(folder / "croissant.json", croissant(release, datasets, summary))
    lines = [f"{checksum}  {name}\n" for name, checksum in checksums(folder).items()]
    _put(folder / CHECKSUMS, "".join(lines))


def _put(file: Path, content: Path | str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, Path):
        shutil.copyfile(content, file)
    else:
        file.write_bytes(content.encode())
