"""The HTML pages that show a run, and the frame that the studies' pages share."""
