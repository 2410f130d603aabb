"""The step `watch`, which reads the files that come into a local or remote folder."""
