"""Tokenizers, which turn UTF-8 bytes into batches of events."""
