"""The real-time loop, its supervisor, and the side process that records and reports for it."""
