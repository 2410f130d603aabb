"""Inputs of a given size, made once and kept in the work folder."""

import bz2
import os
import random
import re
import shutil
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


def pubmed(megabytes: int) -> Path:
    """Deep records under a modular DTD: the articles of one search, repeated."""
    return _with_dtd("pubmed", CORPUS / "pubmed" / "pubmed_result.xml", megabytes, rb"PubmedArticle")


def pubmed_gz(megabytes: int) -> Path:
    """The same as one gzip stream. The size is that of the XML."""
    from isal import igzip

    plain = pubmed(megabytes)
    if not (path := plain.with_suffix(".xml.gz")).exists():
        path.write_bytes(igzip.compress(plain.read_bytes(), 3))
    return path


def dblp(megabytes: int) -> Path:
    """Latin-1, with letters as entities from a DTD: the papers of a part of dblp, repeated."""
    source = CORPUS / "dblp" / "soc" / "dblp-soc-papers.xml"
    return _with_dtd("dblp", source, megabytes, rb"article|inproceedings|proceedings")


def marcxml(megabytes: int) -> Path:
    """Catalogue records that are valid under MARC21slim.xsd, repeated."""
    return _repeated("marcxml", CORPUS / "xsd" / "marcxml" / "in.xml", megabytes, rb"record")


def _with_dtd(name: str, source: Path, megabytes: int, tags: bytes) -> Path:
    """The file gets a folder of its own with a copy of the DTD, which its DOCTYPE names by a plain path."""
    if not (WORK / name).exists():
        shutil.copytree(
            source.parent, WORK / name, ignore=shutil.ignore_patterns("*.xml"), copy_function=shutil.copyfile
        )
        (WORK / name).chmod(0o755)
    return _repeated(f"{name}/{name}", source, megabytes, tags)


def _repeated(name: str, source: Path, megabytes: int, tags: bytes) -> Path:
    data = source.read_bytes()
    found = list(re.finditer(rb"<(%b)[ >].*?</\1>\s*" % tags, data, re.DOTALL))
    head = re.sub(rb'"[^"]*[/\\]([^"/\\]+\.dtd)"', rb'"\1"', data[: found[0].start()])
    return _file(name, megabytes, head, cycle([each[0] for each in found]), data[found[-1].end() :])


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
