"""The learned schemes: frames → looks (features) → beliefs (a network or trees) → verdicts."""
