"""reactag: a streaming XML engine.

    import reactag as rt

    books = rt.read("bib.xml.gz") | rt.extract("book", fields={"key": "@key"})
    (books | rt.write("books.csv")).run_sync()

Nothing is imported until it is used, so the names below are spelt out twice: once for type checkers.
"""

from importlib import import_module
from importlib.machinery import PathFinder
from typing import TYPE_CHECKING, Any

from reactag.component.registry import STEPS

_NAMES = {
    "reactag.api.decorator": ("step",),
    "reactag.api.flow": ("Flow", "run", "run_sync"),
    "reactag.errors": ("Error", "InputError", "Retry", "SpecError"),
    "reactag.sax": ("Comment", "End", "Instruction", "Start", "Text"),
    "reactag.runtime.report": ("Report",),
    "reactag.steps.transform.field_dict": ("FieldDict",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
_MODULES = ("attribution", "fstm", "plugin", "spark")
_STEPS = STEPS.built_in.keys() - {"flow", "use"}  # Python has variables and functions for these

if TYPE_CHECKING:
    from reactag.api.decorator import step as step
    from reactag.api.factories import factory, join_factory
    from reactag.api.flow import Flow as Flow
    from reactag.api.flow import run as run
    from reactag.api.flow import run_sync as run_sync
    from reactag.connectors.http.poll import Poll
    from reactag.connectors.http.reply import Reply
    from reactag.connectors.read import Read
    from reactag.connectors.spool.watch import Watch
    from reactag.connectors.steps import Consume, Listen, Publish
    from reactag.connectors.write import Write
    from reactag.errors import Error as Error
    from reactag.errors import InputError as InputError
    from reactag.errors import Retry as Retry
    from reactag.errors import SpecError as SpecError
    from reactag.runtime.report import Report as Report
    from reactag.sax import Comment as Comment
    from reactag.sax import End as End
    from reactag.sax import Instruction as Instruction
    from reactag.sax import Start as Start
    from reactag.sax import Text as Text
    from reactag.steps.python.iterables import EventSource, RecordSource
    from reactag.steps.records.annotate import Annotate
    from reactag.steps.records.basic import Filter, Limit, Map
    from reactag.steps.records.joins import Concat, Merge, Zip
    from reactag.steps.sql.step import Sql
    from reactag.steps.transform.extract import Extract
    from reactag.steps.transform.field_dict import FieldDict as FieldDict
    from reactag.steps.transform.grammar import Grammar
    from reactag.steps.transform.rules import Drop, Keep, Rename, Rules, Unwrap
    from reactag.steps.transform.split import Split
    from reactag.steps.transform.xslt import Xslt
    from reactag.steps.validate.step import Validate

    read = factory(Read)
    events = factory(EventSource)
    records = factory(RecordSource)
    watch = factory(Watch)
    listen = factory(Listen)
    poll = factory(Poll)
    consume = factory(Consume)
    rules = factory(Rules)
    drop = factory(Drop)
    keep = factory(Keep)
    unwrap = factory(Unwrap)
    rename = factory(Rename)
    xslt = factory(Xslt)
    validate = factory(Validate)
    grammar = factory(Grammar)
    extract = factory(Extract)
    split = factory(Split)
    annotate = factory(Annotate)
    map = factory(Map)
    filter = factory(Filter)
    limit = factory(Limit)
    sql = factory(Sql)
    zip = join_factory(Zip)
    concat = join_factory(Concat)
    merge = join_factory(Merge)
    write = factory(Write)
    publish = factory(Publish)
    reply = factory(Reply)
else:
    __all__ = sorted({*_HOMES, *_STEPS})

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            value = getattr(import_module(_HOMES[name]), name)
        elif name in _MODULES:
            value = import_module(f"{__name__}.{name}")
        elif name in _STEPS or _is_installed_step(name):
            from reactag.api.factories import factory, join_factory

            model = STEPS.load(name)
            value = (join_factory if model.takes == "flows" else factory)(model)
        else:
            raise AttributeError(f"module 'reactag' has no attribute {name!r}")
        globals()[name] = value
        return value

    def _is_installed_step(name: str) -> bool:
        """Reading other packages' entry points is slow, and `from reactag import log` asks here first."""
        is_ours = name.startswith("_") or name in STEPS.built_in
        return not (is_ours or PathFinder.find_spec(f"{__name__}.{name}", __path__)) and name in STEPS

    def __dir__() -> list[str]:
        return __all__
