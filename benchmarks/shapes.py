"""Inputs of a given size, made once and kept in the work folder."""

import bz2
import os
import random
import re
from collections.abc import Iterable, Iterator
from itertools import count, cycle
from pathlib import Path

TOP = Path(__file__).resolve().parents[1]
WORK = Path(os.environ.get("REACTAG_BENCH_WORK", TOP / "out" / "benchmarks"))
CORPUS = Path(os.environ.get("REACTAG_BENCH_CORPUS", TOP.parent / "shared" / "corpus"))

_SYLLABLES = [
    "an",
    "be",
    "cor",
    "da",
    "el",
    "fi",
    "gra",
    "ho",
    "is",
    "ju",
    "ka",
    "lo",
    "mé",
    "nu",
    "or",
    "pra",
]


def bibliography(megabytes: int) -> Path:
    """Dense markup: books and articles, each with a key, a year, a title and one to five authors."""
    return _file("bibliography", megabytes, b"<bib>\n", _publications(), b"</bib>\n")


def wikipedia(megabytes: int) -> Path:
    """Long texts: the pages of a small Wikipedia dump, repeated."""
    dump = bz2.decompress((CORPUS / "mediawiki" / "enwiki-articles.xml.bz2").read_bytes())
    pages = re.findall(rb"  <page>.*?</page>\n", dump, re.DOTALL)
    return _file("wikipedia", megabytes, dump[: dump.index(pages[0])], cycle(pages), b"</mediawiki>\n")


def openstreetmap(megabytes: int, elements: str = "node") -> Path:
    """Attributes: the elements of a small map, repeated. `elements` may be "node|way|relation"."""
    source = (CORPUS / "osm" / "taipei.osm").read_bytes()
    found = re.finditer(rb"  <(%b) [^>]*?(/>|>.*?</\1>)\n" % elements.encode(), source, re.DOTALL)
    name = "osm-" + elements.replace("|", "-")
    return _file(name, megabytes, b'<osm version="0.6">\n', cycle([each[0] for each in found]), b"</osm>\n")


def _publications() -> Iterator[bytes]:
    chance = random.Random(1)
    words = ["".join(chance.choices(_SYLLABLES, k=chance.randint(2, 4))) for _ in range(5000)]
    for number in count():
        tag = chance.choice(["book", "article"])
        title = " ".join(chance.choices(words, k=chance.randint(2, 6))).capitalize()
        title += " &amp; more" * (number % 50 == 0)
        authors = "".join(
            f"<author>{name.title()}</author>" for name in chance.choices(words, k=chance.randint(1, 5))
        )
        year = chance.randint(1950, 2025)
        yield f'<{tag} key="k{number}"><year>{year}</year><title>{title}</title>{authors}</{tag}>\n'.encode()


def _file(name: str, megabytes: int, head: bytes, records: Iterable[bytes], tail: bytes) -> Path:
    path = WORK / f"{name}-{megabytes}.xml"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        with unfinished.open("wb") as file:
            size = file.write(head)
            for record in records:
                size += file.write(record)
                if size >= megabytes * 1_000_000:
                    break
            file.write(tail)
        unfinished.rename(path)
    return path
