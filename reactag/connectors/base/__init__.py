"""What the connectors have in common: URLs, TLS, retries, and the base classes of sources and sinks."""
