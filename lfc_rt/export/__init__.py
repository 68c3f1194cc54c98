"""Tuned controllers as C, for microcontrollers."""
