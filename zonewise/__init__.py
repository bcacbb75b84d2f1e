"""Zone decisions for distance relays."""
