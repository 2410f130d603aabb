"""Resolves the names in a grammar, and turns its Python into equations between values."""
