"""Results for people to read. Each becomes one `Document`, which `terminal` and `html` draw."""
