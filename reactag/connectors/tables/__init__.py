"""Records as tables: CSV, Arrow, Parquet and SQL. No column is dropped or value altered in silence."""
