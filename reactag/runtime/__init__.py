"""Flows as Kahn networks: planning and fusion, channels, and the running of processes."""
