"""Follow the continuous equations exactly, from event to event."""
