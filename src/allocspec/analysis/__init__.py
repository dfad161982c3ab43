"""What can be said about a solved problem, in its spec's terms."""
