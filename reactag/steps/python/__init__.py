"""The steps that take events or records from the user's own Python code."""
