"""A forecast as a document."""
