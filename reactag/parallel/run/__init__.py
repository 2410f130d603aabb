"""Runs the blocks on workers, and joins their results in order."""
