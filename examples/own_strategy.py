"""A strategy of your own: `gridflock simulate examples/own_strategy.toml --compare`."""

from gridflock import Cycle, Strategy


class Integrating(Strategy):
    """Adds a part of ACE to its task each cycle, and lets the task leak away so that batteries recover."""

    handover = 0.5  # the generators see half of the task, and so take it over

    def task_kw(self, cycle: Cycle) -> float:
        gain = self.control.options.get("gain", 0.5)
        assert isinstance(gain, int | float), "control.options.gain must be a number"
        return 0.95 * cycle.last_task_kw + gain * cycle.ace_kw
