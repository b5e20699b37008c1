"""The recorder, the figures of a run, its report and the dashboard."""
