"""From rows of text to named columns."""
