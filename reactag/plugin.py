"""What another package needs to add a step, a format or a URL scheme to reactag.

docs/reference/plugins.md shows how. reactag's own brokers are written against these names alone.
"""

from reactag.component.declaration import Field, SecretStr
from reactag.component.items import Records, Values
from reactag.component.options import Context, OptionError, Step
from reactag.component.sink import Sink, Target
from reactag.component.stage import Stage, Stateless
from reactag.connectors.base.broker import Broker, Consumer, Message, Outcome, Publisher
from reactag.connectors.base.inbox import Inbox
from reactag.errors import Error, InputError, Retry
from reactag.formats.base import Chunk, Format

__all__ = [
    "Broker",
    "Chunk",
    "Consumer",
    "Context",
    "Error",
    "Field",
    "Format",
    "Inbox",
    "InputError",
    "Message",
    "OptionError",
    "Outcome",
    "Publisher",
    "Records",
    "Retry",
    "SecretStr",
    "Sink",
    "Stage",
    "Stateless",
    "Step",
    "Target",
    "Values",
]
