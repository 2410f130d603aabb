"""Runs an XSLT 1.0 stylesheet on a whole document, holding as little of it as the sheet allows.

- `sheet` loads the stylesheet, and `libxslt` runs it on a tree.
- `translation` turns a simple sheet into rules, for the machine.
- `analysis` works out what any other sheet reads, and `batches` uses that to cut the document up.
"""
