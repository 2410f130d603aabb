"""Reads and writes files, local or remote, and watches folders for new ones."""
