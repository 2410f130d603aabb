"""Attribute evaluation: the operations that build a graph of dependencies, and attributes over zippers."""

from reactag.attribution.operations import DataDriven, DemandDriven
from reactag.attribution.zipper import Node, attribute, stream, tree

__all__ = ["DataDriven", "DemandDriven", "Node", "attribute", "stream", "tree"]
