"""Moving-horizon estimation: an OCP whose controls are the noises."""
