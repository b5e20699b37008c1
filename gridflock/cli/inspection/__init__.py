"""What `gridflock inspect` finds out about a data file or a scenario, and how it shows that."""
