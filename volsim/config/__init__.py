"""The config: its schema, loading it from YAML, and checking it against the data and the models."""
