"""Turns a stylesheet that says no more than rules can into rules, which are then compiled like any others.

It takes only what the machine is known to do byte for byte as libxslt does. The rest is left to libxslt.
"""
