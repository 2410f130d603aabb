"""Parsers and syntax trees for paths, rules and grammars."""
