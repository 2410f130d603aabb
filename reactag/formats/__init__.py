"""The file formats that `write` can produce."""
