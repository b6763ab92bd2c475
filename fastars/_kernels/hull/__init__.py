"""The hull: its state, insertion, the intersection update and segment sampling. It knows no method."""
