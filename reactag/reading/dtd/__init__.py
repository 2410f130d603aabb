"""Loads a document's DTD, and limits which files a document can cause to be opened."""
