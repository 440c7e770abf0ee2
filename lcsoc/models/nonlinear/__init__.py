"""Systems and constraints given by functions. CasADi differentiates them, and is imported on first use."""
