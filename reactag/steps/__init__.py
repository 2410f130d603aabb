"""The table of steps. A step's module is imported only when a flow uses the step.

`base` says how a step is declared, `stages` what it compiles to, and `items` what travels between steps.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reactag.steps.base import Step

STEPS = {
    # Sources.
    "read": "reactag.connectors.read:Read",
    "events": "reactag.steps.iterables:EventSource",
    "records": "reactag.steps.iterables:RecordSource",
    "watch": "reactag.connectors.messaging.watch:Watch",
    "listen": "reactag.connectors.messaging.listen:Listen",
    "consume": "reactag.connectors.messaging.brokers:Consume",
    # On events.
    "rules": "reactag.steps.rules:Rules",
    "drop": "reactag.steps.rules:Drop",
    "keep": "reactag.steps.rules:Keep",
    "unwrap": "reactag.steps.rules:Unwrap",
    "rename": "reactag.steps.rules:Rename",
    "xslt": "reactag.steps.xslt:Xslt",
    "validate": "reactag.steps.validate:Validate",
    # From events to records.
    "grammar": "reactag.steps.grammar:Grammar",
    "extract": "reactag.steps.extract:Extract",
    "split": "reactag.steps.split:Split",
    # On records.
    "map": "reactag.steps.records:Map",
    "filter": "reactag.steps.records:Filter",
    "limit": "reactag.steps.records:Limit",
    "annotate": "reactag.steps.annotate:Annotate",
    # On either, and on flows.
    "use": "reactag.steps.custom:Use",
    "flow": "reactag.steps.joins:Branch",
    "zip": "reactag.steps.joins:Zip",
    "concat": "reactag.steps.joins:Concat",
    "merge": "reactag.steps.joins:Merge",
    # Sinks.
    "write": "reactag.connectors.write:Write",
    "publish": "reactag.connectors.messaging.brokers:Publish",
}


def model(name: str) -> "type[Step]":
    found: type[Step] = resolve_name(STEPS[name])
    return found
