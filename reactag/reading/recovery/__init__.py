"""Lets reading go on after an ill-formed record, which becomes a dead letter."""
