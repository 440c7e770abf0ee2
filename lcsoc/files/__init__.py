"""Read and write problems and results. Nothing here ever unpickles."""
