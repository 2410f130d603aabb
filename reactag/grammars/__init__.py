"""Compiles grammars and DTDs into Programs for the kernel's machine. compiler.py lists the passes."""
