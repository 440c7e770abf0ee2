"""Build a system from a linear plant and named elements: friction, contact, relays and their like."""
