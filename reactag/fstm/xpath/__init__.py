"""Compiles XPath expressions into attributes of a tree grammar."""
