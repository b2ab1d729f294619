"""Views on the scenarios, which entropy pooling turns into a probability for each path."""
