"""From an OCP to a sparse LCQP and back. Only this package knows the layout of the LCQP's variables."""
