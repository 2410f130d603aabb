"""Readers of batches that check documents against an XML Schema."""
