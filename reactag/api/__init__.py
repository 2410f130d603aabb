"""What Python programs use: flows, the functions that make them, and the ways to run them."""
