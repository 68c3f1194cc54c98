"""What runs in a cycle. Nothing here may print, write a file or wait without a deadline."""
