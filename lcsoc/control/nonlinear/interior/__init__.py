"""A start for the SQP of a smooth problem: interior steps that linearise anew at each factorisation."""
