"""Tuned controllers as C for microcontrollers, and as FMUs for simulators."""
