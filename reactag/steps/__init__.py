"""The steps that do no I/O. `reactag.component.registry` lists them by name."""

from typing import TYPE_CHECKING

from reactag.component import registry

if TYPE_CHECKING:
    from reactag.component.options import Step

STEPS = registry.STEPS.built_in


def model(name: str) -> "type[Step]":
    found: type[Step] = registry.STEPS.load(name)
    return found
