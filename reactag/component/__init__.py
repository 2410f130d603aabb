"""The classes that every step and connector is written against. This package holds no step itself."""
