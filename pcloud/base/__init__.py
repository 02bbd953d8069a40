"""What every package needs: array types, checks of arguments, and errors."""
