"""`reactag serve`: several pipelines in one process, each supervised, with signals, logs and metrics.

How a message is acknowledged is the network's and the connectors' business, so it holds without this.
"""
