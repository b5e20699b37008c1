"""The test of Zecchino et al. (2019), section 3: what is asked of a charger or fleet, and what its answer shows.

`pattern` makes the requests. `holds` and `slow_sweep` measure the answer to their parts of it, and `attributes`
sums up. `bench` puts a `tester` into a fleet, and `result` and `page` write down what it found.
"""
