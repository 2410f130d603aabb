"""The evaluators, which compute a grammar's values while the machine recognises its input."""
