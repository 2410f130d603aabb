"""The `sql` step, which runs a query over records on DuckDB."""
