"""Cuts a document into batches, runs libxslt on them in threads, and joins the results."""
