"""Rigs to commission, and the judge of the result. Nothing here imports the product."""
