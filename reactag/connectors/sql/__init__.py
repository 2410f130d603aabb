"""Writes records to tables in SQLite and PostgreSQL."""
