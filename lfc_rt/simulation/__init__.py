"""The compiled closed loop of a plant and a law, for one gain set or a population of them."""
