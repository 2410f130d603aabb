"""Reads the files of an XML Schema, and decides which files a schema may reach.

A schema reaches its own folder and what lies below it, and never the network. Published sets such as UBL keep
each namespace in a folder of its own, so `xs:import` may also name an .xsd file in a folder beside that one.
libxml2 is only ever given copies of the files that were read here, so it cannot open any other.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

from lxml import etree

from reactag.errors import SpecError
from reactag.structs import dataclass, field

XS = "{http://www.w3.org/2001/XMLSchema}"
_BASE = "{http://www.w3.org/XML/1998/namespace}base"


@dataclass(eq=False)
class SchemaFile:
    path: Path
    root: "etree._Element"
    links: "dict[etree._Element, SchemaFile | None]" = field(default_factory=dict)
    """The file for each import, include and redefine. It is None if the file is not there."""


def read_schema(path: Path) -> list[SchemaFile]:
    """Returns that file, followed by every file that it uses."""
    folder = path.resolve().parent
    files = [SchemaFile(path, _parse(path))]
    known = {path.resolve(): files[0]}
    for file in files:
        for link in file.root.iterchildren(f"{XS}import", f"{XS}include", f"{XS}redefine"):
            found = _find(link, file, folder) if link.get("schemaLocation", "").strip() else None
            if found and found not in known:
                files.append(known.setdefault(found, SchemaFile(found, _parse(found))))
            file.links[link] = known[found] if found else None
    return files


def _find(link: "etree._Element", file: SchemaFile, folder: Path) -> Path | None:
    """A URL stands for the file with the same last part, if that lies beside the schema."""
    location = link.get("schemaLocation", "").strip()
    name = unquote(location).replace("\\", "/").removeprefix("file://")
    path = (file.path.resolve().parent / (name.rpartition("/")[2] if "://" in name else name)).resolve()
    is_import = link.tag == f"{XS}import"
    is_beside = path.suffix == ".xsd" and folder.parent in path.parents[1:] and not Path(name).is_absolute()
    if not (
        path.is_relative_to(folder)
        or (is_beside and (is_import or folder not in file.path.resolve().parents))
    ):
        hint = "move it there, or use a schema in a folder above both files that includes this one"
        raise _error(f"`{location}` lies outside the schema's folder", file, link, hint)
    if not path.is_file() and not is_import:
        raise _error(f"there is no file `{location}`", file, link, _how_to_supply(location))
    return path if path.is_file() else None


def _how_to_supply(location: str) -> str:
    return f"nothing is downloaded, so put `{location.rpartition('/')[2]}` beside the schema"


def _error(message: str, file: SchemaFile, node: "etree._Element", hint: str | None) -> SpecError:
    return unusable(message, file.path, node.sourceline, hint)


def unusable(message: str, path: Path, line: int | None = None, hint: str | None = None) -> SpecError:
    return SpecError(f"this is not a usable XML Schema: {message}", str(path), line or None, hint=hint)


class _Beside(etree.Resolver):
    """Gives a schema file only the DTD and entities that lie in its own folder. Any other is empty."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def resolve(self, url: str | None, public_id: str | None, context: Any) -> Any:
        path = (self._folder / unquote(url or "").removeprefix("file://")).resolve()
        inside = path.is_relative_to(self._folder) and path.is_file()
        return self.resolve_string(path.read_bytes() if inside else b" ", context)


def _parse(path: Path) -> "etree._Element":
    parser = etree.XMLParser(no_network=True, resolve_entities=True, remove_comments=True, remove_pis=True)
    parser.resolvers.add(_Beside(path.resolve().parent))
    try:
        root = etree.fromstring(path.read_bytes(), parser)
    except OSError as error:
        raise SpecError(f"the schema cannot be read: {error.strerror}", str(path)) from None
    except etree.XMLSyntaxError as error:
        raise unusable(error.msg, path, error.lineno) from None
    if root.tag != f"{XS}schema":
        raise unusable(f"its root is <{etree.QName(root).localname}>, not <xs:schema>", path, root.sourceline)
    return root


@contextmanager
def copied(files: Sequence[SchemaFile], record: str | None = None) -> Iterator[Path]:
    """Writes the files to a temporary folder, where they refer only to each other, and gives the first.

    Each tag of a copy is on a line of its own, by which `located` finds it. With `record`, the copy can
    judge an element of that name alone.
    """
    with TemporaryDirectory(prefix="reactag-") as folder:
        for number, file in enumerate(files):
            root = deepcopy(file.root)
            for original, copy in zip(file.root, root, strict=True):
                if used := file.links.get(original):
                    copy.set("schemaLocation", f"{files.index(used)}.xsd")
                elif original in file.links:
                    copy.attrib.pop("schemaLocation", "")
            etree.strip_attributes(root, _BASE)
            for note in root.iter(f"{XS}documentation", f"{XS}appinfo"):
                note.clear()
            for node in root.iter():
                node.text = "\n" + " ".join((node.text or "").split()) if len(node) else None
                node.tail = "\n" + " ".join((node.tail or "").split()) if node.getnext() is not None else None
            if record and number == 0:
                _make_global(root, record)
            Path(folder, f"{number}.xsd").write_bytes(etree.tostring(root))
        yield Path(folder, "0.xsd")


def located(files: Sequence[SchemaFile], message: str, copy: str, line: int) -> SpecError:
    """Returns the error for a fault that libxml2 found at that line of a copy."""
    number = Path(copy).stem
    file = files[int(number) if number.isdecimal() else 0]
    hidden = {
        node
        for note in file.root.iter(f"{XS}documentation", f"{XS}appinfo")
        for node in note.iterdescendants()
    }
    nodes = [node for node in file.root.iter() if node not in hidden]
    hints = (
        f"an import was not found; {_how_to_supply(link.get('schemaLocation', ''))}"
        for each in files
        for link, used in each.links.items()
        if used is None and link.get("schemaLocation") and f"{{{link.get('namespace')}}}" in message
    )
    for index, each in enumerate(files):
        message = (
            message.replace(str(Path(copy).with_name(f"{index}.xsd")), each.path.name) if copy else message
        )
    true_line = nodes[line - 1].sourceline if 0 < line <= len(nodes) else None
    return unusable(message, file.path, true_line, next(hints, None))


def _make_global(schema: "etree._Element", name: str) -> None:
    """Only a global declaration can judge an element alone, but records are often declared in the root."""
    declared = [each for each in schema.iter(f"{XS}element") if each.get("name") == name]
    if len(declared) == 1 and declared[0].getparent() is not schema:
        form = declared[0].get("form", schema.get("elementFormDefault"))
        if form == "qualified" or schema.get("targetNamespace") is None:
            kept = {key: value for key, value in declared[0].items() if key in ("name", "type", "nillable")}
            own = etree.SubElement(schema, f"{XS}element", kept, declared[0].nsmap)
            constraints = ("unique", "key", "keyref")  # whose names may come only once in a schema
            for part in list(declared[0].iterchildren(etree.Element)):
                own.append(part if etree.QName(part).localname in constraints else deepcopy(part))
