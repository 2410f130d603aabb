"""The old home of `reactag.component.backoff`."""

from reactag.component.backoff import Backoff, Unavailable

__all__ = ["Backoff", "Unavailable"]
