"""Who publishes what, and how it is cited."""

import datetime
import io
import re
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML

from pathskel.common.errors import PathskelError

LICENSE_URL = "https://opendatacommons.org/licenses/odbl/1-0/"
KEYWORDS = ("mmwave", "ray-tracing", "beamforming", "wireless", "openstreetmap")


@dataclass(frozen=True)
class Release:
    """One version of a publication. An author is "Family, Given" or the name of a group."""

    title: str
    version: str
    date: datetime.date
    authors: tuple[str, ...] = ()
    doi: str | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\d+\.\d+\.\d+", self.version):
            raise PathskelError(f"--version: {self.version!r} will not do; give one like 1.0.0")
        if self.doi is not None and not re.fullmatch(r"10\.\d{4,9}(\.\d+)?/\S+", self.doi):
            raise PathskelError(f"--doi: {self.doi!r} will not do; give one like 10.5281/zenodo.1")
        for flag, text in (("--title", self.title), *(("--author", a) for a in self.authors)):
            if not text.strip(" ,") or len(text.splitlines()) != 1:
                raise PathskelError(f"{flag}: {text!r} will not do; give one line of text")

    def bibtex(self) -> str:
        """The entry that the card and the Croissant metadata give."""
        authors = (_tex(a) if _person(a) else f"{{{_tex(a)}}}" for a in self.authors)
        entries = {
            "title": f"{{{_tex(self.title)}}}",
            "author": " and ".join(authors),
            "year": self.date.year,
            "version": self.version,
            "doi": self.doi,
            "note": "Contains information from OpenStreetMap, under the ODbL 1.0",
        }
        key = "_".join(re.findall(r"[a-z0-9]+", self.title.lower())[:6]) or "dataset"
        lines = [f"  {name} = {{{value}}}," for name, value in entries.items() if value]
        return "\n".join([f"@misc{{{key},", *lines, "}"])

    def citation_file(self, abstract: str) -> str:
        """CITATION.cff. The format demands an author, and its word for none is `anonymous`."""
        authors = [_person(author) or {"name": author} for author in self.authors or ["anonymous"]]
        return to_yaml(
            {
                "cff-version": "1.2.0",
                "message": "If you use this dataset, cite it as below and credit OpenStreetMap.",
                "type": "dataset",
                "title": self.title,
                "abstract": abstract,
                "authors": authors,
                "version": self.version,
                "date-released": self.date.isoformat(),
                **({"doi": self.doi} if self.doi else {}),
                "license": "ODbL-1.0",
                "keywords": list(KEYWORDS),
            }
        )


def to_yaml(content: Any) -> str:
    """Block-style YAML with the keys in their own order."""
    yaml = YAML()
    yaml.width = 4096
    text = io.StringIO()
    yaml.dump(content, text)
    return text.getvalue()


def _person(author: str) -> dict[str, str] | None:
    family, _, given = (part.strip() for part in author.partition(","))
    return {"family-names": family, "given-names": given} if family and given else None


def _tex(text: str) -> str:
    return re.sub(r"([&%$#_])", r"\\\1", re.sub(r"[{}\\]", "", text))
