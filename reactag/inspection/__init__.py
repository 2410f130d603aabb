"""Looks at an unknown document and proposes a pipeline for it."""
