"""Maps the names of steps, formats and URL schemes to the classes that implement them.

A class is named as `module:Class`, and is imported only when a flow uses it. `[extra]` after the name says
which of reactag's extras brings the libraries that its module imports.

Other packages add to these tables through entry points. Those are read only when a name is not found here,
so they cost nothing at start-up and cannot replace what is built in.
"""

from functools import cached_property
from importlib import import_module
from typing import Any

from reactag.errors import SpecError

_STEPS = {
    # Sources.
    "read": "reactag.connectors.read:Read",
    "events": "reactag.steps.python.iterables:EventSource",
    "records": "reactag.steps.python.iterables:RecordSource",
    "watch": "reactag.connectors.spool.watch:Watch",
    "listen": "reactag.connectors.steps:Listen",
    "poll": "reactag.connectors.http.poll:Poll",
    "consume": "reactag.connectors.steps:Consume",
    # On events.
    "rules": "reactag.steps.transform.rules:Rules",
    "drop": "reactag.steps.transform.rules:Drop",
    "keep": "reactag.steps.transform.rules:Keep",
    "unwrap": "reactag.steps.transform.rules:Unwrap",
    "rename": "reactag.steps.transform.rules:Rename",
    "xslt": "reactag.steps.transform.xslt:Xslt",
    "validate": "reactag.steps.validate.step:Validate",
    # From events to records.
    "grammar": "reactag.steps.transform.grammar:Grammar",
    "extract": "reactag.steps.transform.extract:Extract",
    "split": "reactag.steps.transform.split:Split",
    # On records.
    "map": "reactag.steps.records.basic:Map",
    "filter": "reactag.steps.records.basic:Filter",
    "limit": "reactag.steps.records.basic:Limit",
    "annotate": "reactag.steps.records.annotate:Annotate",
    "sql": "reactag.steps.sql.step:Sql",
    # On either, and on flows.
    "use": "reactag.steps.python.custom:Use",
    "flow": "reactag.steps.records.joins:Branch",
    "zip": "reactag.steps.records.joins:Zip",
    "concat": "reactag.steps.records.joins:Concat",
    "merge": "reactag.steps.records.joins:Merge",
    # Sinks.
    "write": "reactag.connectors.write:Write",
    "publish": "reactag.connectors.steps:Publish",
    "reply": "reactag.connectors.http.reply:Reply",
}
_FORMATS = {
    "xml": "reactag.formats.xml:Xml",
    "jsonl": "reactag.formats.jsonl:JsonLines",
    "json": "reactag.formats.json:Json",
    "csv": "reactag.formats.csv:Csv",
    "tsv": "reactag.formats.csv:Tsv",
    "parquet": "reactag.formats.parquet:Parquet",
}
_TARGETS = {
    "sqlite": "reactag.connectors.sql.sink:SqlSink",
    "postgresql": "reactag.connectors.sql.sink:SqlSink",
    "postgres": "reactag.connectors.sql.sink:SqlSink",
    "http": "reactag.connectors.http.posting:PostSink",
    "https": "reactag.connectors.http.posting:PostSink",
}
_LISTENERS = {
    "http": "reactag.connectors.http.listener:HttpListener [serve]",
    "https": "reactag.connectors.http.listener:HttpListener [serve]",
    "tcp": "reactag.connectors.tcp.listener:TcpListener",
}
_BROKERS = {
    "nats": "reactag.brokers.nats:Nats [nats]",
    "kafka": "reactag.brokers.kafka:Kafka [kafka]",
    "amqp": "reactag.brokers.amqp:Amqp [amqp]",
    "stomp": "reactag.brokers.stomp:Stomp [stomp]",
    "mqtt": "reactag.brokers.mqtt:Mqtt [mqtt]",
}


class Registry:
    """One table of names, extended by the entry points of `group` whose names start with `prefix`."""

    def __init__(self, built_in: dict[str, str], group: str, prefix: str = "") -> None:
        self.built_in = built_in
        self._group, self._prefix = group, prefix

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or (bool(name) and name in self._installed)

    def names(self) -> list[str]:
        """Return every name, other packages' included, for a message that lists the choices."""
        return list(self.built_in | self._installed)

    def load(self, name: str) -> Any:
        """Import and return the class that has this name."""
        target, _, extra = (self.built_in.get(name) or self._installed[name]).partition("[")
        try:
            module, _, attribute = target.strip().partition(":")
            return getattr(import_module(module), attribute)
        except Exception as error:
            if name not in self.built_in:
                message = f"cannot load `{name}` from {target.strip()}: {type(error).__name__}: {error}"
                raise SpecError(message, hint=f"it is an entry point in `{self._group}`") from error
            if extra and isinstance(error, ModuleNotFoundError):
                hint = f"pip install 'reactag[{extra}'"
                raise SpecError(f"`{name}` needs the module {error.name}", hint=hint) from None
            raise

    @cached_property
    def _installed(self) -> dict[str, str]:
        from importlib.metadata import entry_points

        found = ((each.name.rpartition("."), each.value) for each in entry_points(group=self._group))
        return {name: value for (prefix, _, name), value in found if prefix == self._prefix}


STEPS = Registry(_STEPS, "reactag.steps")
FORMATS = Registry(_FORMATS, "reactag.formats")
"""A format's name is also its suffix."""
TARGETS = Registry(_TARGETS, "reactag.connectors", "write")
"""The URL schemes of `write` that are not file systems."""
LISTENERS = Registry(_LISTENERS, "reactag.connectors", "listen")
"""The URL schemes of `listen`."""
BROKERS = Registry(_BROKERS, "reactag.connectors")
"""The URL schemes of `consume` and `publish`."""
