"""Random streams, vector maths, optimisation and matrices: nothing here knows about finance."""
