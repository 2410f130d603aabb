"""The Batch, in which events travel, with the table of names and the helpers that kernel code shares."""
