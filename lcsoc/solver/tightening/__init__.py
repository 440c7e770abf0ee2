"""An equivalent LCQP whose relaxation is stronger. `tighten.tighten` is the way in."""
