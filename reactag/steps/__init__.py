"""The steps that do no I/O. `reactag.component.registry` lists them by name."""
