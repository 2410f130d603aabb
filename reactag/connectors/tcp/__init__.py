"""Receives messages over TCP connections."""
