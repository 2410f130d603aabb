"""The table of steps. A step's module is imported only when a flow uses the step.

`base` says how a step is declared, `stages` what it compiles to, and `items` what travels between steps.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reactag.component.options import Step

STEPS = {
    # Sources.
    "read": "reactag.connectors.read:Read",
    "events": "reactag.steps.python.iterables:EventSource",
    "records": "reactag.steps.python.iterables:RecordSource",
    "watch": "reactag.connectors.files.watch:Watch",
    "listen": "reactag.connectors.base.listener:Listen",
    "consume": "reactag.connectors.base.broker:Consume",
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
    # On either, and on flows.
    "use": "reactag.steps.python.custom:Use",
    "flow": "reactag.steps.records.joins:Branch",
    "zip": "reactag.steps.records.joins:Zip",
    "concat": "reactag.steps.records.joins:Concat",
    "merge": "reactag.steps.records.joins:Merge",
    # Sinks.
    "write": "reactag.connectors.write:Write",
    "publish": "reactag.connectors.base.broker:Publish",
}


def model(name: str) -> "type[Step]":
    found: type[Step] = resolve_name(STEPS[name])
    return found
