"""Compiles rules and their templates into a tree grammar, and says what they must hold in memory."""
