"""Charging schedules for a fleet: numbers in, numbers out.

`plan(problem)` makes one schedule. Its stages have a module each: `corridor` (what each battery may do),
`limits` (who gets a station's power when it is scarce), `pools` (alike visits added up), `program` (the
optimum, on PIQP, in `blocks` of steps) and `dispatch` (back from pools to visits). `rolling` plans again and again.
"""
