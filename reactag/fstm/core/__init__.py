"""Nakano and Nishimura's algorithms, which derive a state machine from an attribute grammar over trees."""
