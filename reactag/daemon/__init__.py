"""`reactag serve`: several pipelines in one process, each supervised, with signals, logs and metrics.

Acknowledging is done by the runtime and the connectors, so a flow that is run from Python has it too.
"""
