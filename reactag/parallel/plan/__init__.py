"""Decides whether a flow can be split among workers, and cuts its input into blocks."""
