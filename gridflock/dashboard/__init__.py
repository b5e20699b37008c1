"""The live dashboard: a page, its HTTP calls, `/metrics` and `/healthz`."""
