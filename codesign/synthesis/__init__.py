"""Design of the gain and both delays."""
