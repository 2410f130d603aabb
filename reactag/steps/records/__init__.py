"""The steps that work on records, and those that join flows."""
