"""The steps that transform events, or turn them into records."""
