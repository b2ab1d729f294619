"""A comparison of models as a document."""
