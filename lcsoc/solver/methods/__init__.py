"""The methods that `method=` chooses from, one a file."""
