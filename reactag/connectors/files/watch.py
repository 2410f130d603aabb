"""The old home of `refuse_if_watched`."""

from reactag.connectors.base.source import refuse_if_watched

__all__ = ["refuse_if_watched"]
