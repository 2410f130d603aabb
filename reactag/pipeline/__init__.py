"""Pipeline files: from YAML to flows, with every error at its line; their tests; and their reference."""
