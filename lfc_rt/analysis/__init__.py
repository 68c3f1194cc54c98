"""The linear loop of a plant and a law, its margins, and the verdicts on a set of gains."""
