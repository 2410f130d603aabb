"""The old home of `reactag.component.background`."""

from reactag.component.background import background

__all__ = ["background"]
