"""reactag: a streaming XML engine."""
