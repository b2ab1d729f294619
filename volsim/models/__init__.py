"""The models, the interfaces that they share, and the registry that names them."""
