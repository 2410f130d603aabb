"""Where data comes from and goes to: files, URLs, databases, and the formats that are written there."""
