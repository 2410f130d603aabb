"""Downloads, posts and receives XML over HTTP."""
