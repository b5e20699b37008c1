"""When in its cycle each agent speaks.

The operator decides at the start of a cycle, and each level passes the task on at once. Chargers report
half a cycle later, and the sums climb the hierarchy in the rest of it. So nothing queues in front of a task,
and the next decision has the newest sums.
"""

STATION_PHASE = 0.75
AGGREGATOR_PHASE = 0.875
OVERDUE_CYCLES = 1.2
"""An agent that has had no task for this long acts without one."""
