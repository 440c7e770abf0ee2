"""Find by simulation the contacts that a local method cannot see."""
