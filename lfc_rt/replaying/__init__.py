"""Putting recorded samples through the supervisor and a law again, with no link and no clock."""
