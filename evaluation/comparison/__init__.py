"""Every scheme on the same unseen cases, scored per event."""
