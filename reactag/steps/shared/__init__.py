"""What several steps have in common, such as running a machine or collecting whole matches."""
