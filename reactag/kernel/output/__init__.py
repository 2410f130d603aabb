"""Readers of batches, which turn events into XML, rows, dicts, CSV lines or columns."""
