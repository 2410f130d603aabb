"""The machine that runs every Program, and the definition of its instructions."""
