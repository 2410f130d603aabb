"""Works out what a stylesheet reads, and so where a document can be cut. See docs/internals/xslt.md."""
