"""Systems, building blocks and the statement of a control problem. This package knows no solver."""
