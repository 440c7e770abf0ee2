"""What every layer shares: errors, checks of the user's input, and compilation."""
