"""The first stage of reading, which unpacks archives and compressed streams and converts text to UTF-8."""
