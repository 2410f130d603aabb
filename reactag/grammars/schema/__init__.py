"""Reads the declarations of a schema, and makes validators and grammar skeletons from them."""
