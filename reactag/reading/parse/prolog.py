from reactag.reading.prolog import Doctype, find_doctype

__all__ = ["Doctype", "find_doctype"]
