"""Turns a grammar's patterns into deterministic automata, and those into a Program."""
