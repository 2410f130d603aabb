"""The native core: batches of events, the reader, the machine and the writers. It does no I/O."""
