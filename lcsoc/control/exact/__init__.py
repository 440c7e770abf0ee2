"""Plans that are optimal for the continuous plant: `OCP(scheme="exact")`."""
