"""The stylised facts of a history, before any model is chosen."""
