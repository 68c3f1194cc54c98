"""What passes between the loop and the side process."""
