"""Sources that never end, and sinks that make each message's output durable before it is acknowledged.

`intake` is the sources' half of that bargain and `durable` the sinks'; `reactag.steps.messages` has the
receipt that passes between them.
"""
