"""SQLite and PostgreSQL behind one interface, for tests that run on both."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass

import reactag as rt
from tests import servers


@dataclass
class Database:
    url: str

    @property
    def is_sqlite(self):
        return self.url.startswith("sqlite")

    def query(self, statement):
        if not self.is_sqlite:
            return servers.query(self.url, statement)
        with closing(sqlite3.connect(self.url.removeprefix("sqlite:///"))) as connection, connection:
            return connection.execute(statement).fetchall()

    def tables(self):
        if self.is_sqlite:
            return sorted(self.query("SELECT name FROM sqlite_master WHERE type = 'table'"))
        return sorted(self.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"))

    def load(self, records, table="t", **options):
        flow = records if isinstance(records, rt.Flow) else rt.records(records)
        (flow | rt.write(self.url, table=table, **options)).run_sync()
