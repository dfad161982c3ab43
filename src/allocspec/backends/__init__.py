"""The algorithms. They see a Problem, never a Spec, and nothing they return is believed until it is verified."""
