"""From a file's bytes to numbered rows of text."""
