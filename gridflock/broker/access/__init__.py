"""Who may log in to a broker, and what each login may do."""
