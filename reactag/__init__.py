"""reactag: a streaming XML engine.

    import reactag as rt

    books = rt.read("bib.xml.gz") | rt.extract("book", fields={"key": "@key"})
    (books | rt.write("books.csv")).run_sync()

Nothing is imported until it is used, so the names below are spelt out twice: once for type checkers.
"""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import TYPE_CHECKING, Any

from reactag.steps import STEPS, model

_NAMES = {
    "reactag.api.decorator": ("step",),
    "reactag.api.flow": ("Flow", "run", "run_sync"),
    "reactag.errors": ("Error", "InputError", "SpecError"),
    "reactag.events": ("Comment", "End", "Instruction", "Start", "Text"),
    "reactag.network.report": ("Report",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
_STEPS = STEPS.keys() - {"flow", "use"}  # Python has variables and functions for these

if TYPE_CHECKING:
    from reactag.api.decorator import step as step
    from reactag.api.factories import factory, join_factory
    from reactag.api.flow import Flow as Flow
    from reactag.api.flow import run as run
    from reactag.api.flow import run_sync as run_sync
    from reactag.connectors.messaging.brokers import Consume, Publish
    from reactag.connectors.messaging.listen import Listen
    from reactag.connectors.messaging.watch import Watch
    from reactag.connectors.read import Read
    from reactag.connectors.write import Write
    from reactag.errors import Error as Error
    from reactag.errors import InputError as InputError
    from reactag.errors import SpecError as SpecError
    from reactag.events import Comment as Comment
    from reactag.events import End as End
    from reactag.events import Instruction as Instruction
    from reactag.events import Start as Start
    from reactag.events import Text as Text
    from reactag.network.report import Report as Report
    from reactag.steps.annotate import Annotate
    from reactag.steps.extract import Extract
    from reactag.steps.grammar import Grammar
    from reactag.steps.iterables import EventSource, RecordSource
    from reactag.steps.joins import Concat, Merge, Zip
    from reactag.steps.records import Filter, Limit, Map
    from reactag.steps.rules import Drop, Keep, Rename, Rules, Unwrap
    from reactag.steps.split import Split
    from reactag.steps.validate import Validate
    from reactag.steps.xslt import Xslt

    read = factory(Read)
    events = factory(EventSource)
    records = factory(RecordSource)
    watch = factory(Watch)
    listen = factory(Listen)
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
    zip = join_factory(Zip)
    concat = join_factory(Concat)
    merge = join_factory(Merge)
    write = factory(Write)
    publish = factory(Publish)
else:
    __all__ = sorted({*_HOMES, *_STEPS})

    class _Package(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name in _HOMES:
                value = resolve_name(f"{_HOMES[name]}:{name}")
            elif name in _STEPS:
                from reactag.api.factories import factory, join_factory

                value = (join_factory if model(name).takes == "flows" else factory)(model(name))
            else:
                raise AttributeError(f"module 'reactag' has no attribute {name!r}")
            setattr(self, name, value)
            return value

        def __setattr__(self, name: str, value: object) -> None:
            # Importing the modules `events` and `grammar` must not hide the steps of those names.
            if not (name in _STEPS and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return __all__

    sys.modules[__name__].__class__ = _Package
