"""The command line. A command parses, calls the API and prints; it imports the API only then."""
