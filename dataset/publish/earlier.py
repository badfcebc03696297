"""Telling an earlier publication, as pathskel wrote it, from anything else in its place."""

import hashlib
import json
import re
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from pathskel.common.errors import PathskelError
from pathskel.common.ownership import ForeignFileError, Found, Written, check_ours, files_in
from pathskel.dataset.verify.files import CHECKSUMS, parse_checksums

CROISSANT = "croissant.json"
SEAL_KEY = "identifier"
# What the releases that set no seal wrote.
_UNSEALED = re.compile(
    r"README\.md|LICENSE|CITATION\.cff|croissant\.json|params\.yaml|routes/.+"
    r"|(cities|samples|tasks)/.+\.parquet|tasks/[^/]+/tasks\.json"
    r"|cities/[^/]+/(manifest\.json|(coverage|path_loss|spreads)\.png|map/map\.json|scene/.+)"
)


def seal(checksums: Mapping[str, str]) -> str:
    """One checksum of all files but the metadata that holds it.

    It tells SHA256SUMS from a list that the user made again after changing the publication.
    """
    listed = sorted(item for item in checksums.items() if item[0] != CROISSANT)
    return f"sha256:{hashlib.sha256(json.dumps(listed).encode()).hexdigest()}"


def check_earlier(target: Path, *, archive: bool, replace: bool) -> None:
    """Refuse a target that is there, unless it is an untouched publication to be replaced."""
    if not target.exists() or (not archive and target.is_dir() and not any(target.iterdir())):
        return
    if not archive:
        _check(target, files_in(target), replace)
    elif target.is_file() and zipfile.is_zipfile(target):
        with zipfile.ZipFile(target) as packed:
            names = [member.filename for member in packed.infolist() if not member.is_dir()]
            top = "".join(names[0].partition("/")[:2]) if names else ""
            found = {name.removeprefix(top): partial(packed.open, name) for name in names}
            _check(target, found, replace)
    else:
        _check(target, {}, replace)


def _check(target: Path, found: Found, replace: bool) -> None:
    if not (written := _written(found)):
        raise ForeignFileError(
            f"{target} exists and is not a publication as pathskel wrote it; choose another place"
        )
    try:
        check_ours(target, found, written)
    except zipfile.BadZipFile:
        raise ForeignFileError(f"{target} is damaged; move it away") from None
    if not replace:
        raise PathskelError(
            f"{target} is already published; give a new --version and place, or --force to "
            "replace it"
        )


def _written(found: Found) -> Written:
    """The files that pathskel published here, which are none if it did not."""
    try:
        with found[CHECKSUMS]() as sums, found[CROISSANT]() as metadata:
            listed, about = parse_checksums(sums.read(), CHECKSUMS), json.load(metadata)
        manifests = [name for name in listed if re.fullmatch(r"cities/[^/]+/manifest\.json", name)]
        with found[manifests[0]]() as manifest:
            if "pathskel" not in json.load(manifest)["versions"]:
                return {}
        sealed = about.get(SEAL_KEY)
    # RuntimeError is an archive's password.
    except (
        *(PathskelError, LookupError, ValueError, TypeError, AttributeError, RuntimeError),
        zipfile.BadZipFile,
    ):
        return {}
    if sealed is None:
        listed = {name: listed[name] for name in listed if _UNSEALED.fullmatch(name)}
    elif sealed != seal(listed):
        return {}
    return {**listed, CHECKSUMS: None}
