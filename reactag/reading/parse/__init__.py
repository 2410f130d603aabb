"""The old place of `reading.prolog`, until its users have moved."""
