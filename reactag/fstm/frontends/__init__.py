"""Other ways to state a transformation: one-line rules, records, and tree grammars in Python."""
