"""The old home of names that have moved to `reactag.connectors.base`."""

from reactag.connectors.base.folders import last_and_next, make_folder
from reactag.connectors.base.journal import Journal

__all__ = ["Journal", "last_and_next", "make_folder"]
