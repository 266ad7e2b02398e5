"""Problem files, matrix readers and saved results."""
