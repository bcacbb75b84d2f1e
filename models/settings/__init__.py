"""Zone settings for a whole network, and the choice among them while a relay runs."""
