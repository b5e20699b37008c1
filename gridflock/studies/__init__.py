"""Work that runs or reads fleets to answer one question. Each study has its run, its files and its page."""
