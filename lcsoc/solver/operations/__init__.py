"""What every method is built from: follow a path, solve a branch, move switches, search the tree."""
