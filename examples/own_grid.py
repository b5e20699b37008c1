"""A grid model of your own: `grid.model = "own_grid.py:HydroArea"`."""

from gridflock import GridModel


class HydroArea(GridModel):
    """One area with a hydro unit. When its gate opens, power first falls, until the water has sped up."""

    gate_kw = water_kw = 0.0

    def step(self, dt_s: float, load_kw: float, order_kw: float) -> None:
        grid, water_s = self.grid, self.grid.options.get("water_s", 1.0)
        assert isinstance(water_s, int | float), "grid.options.water_s must be a number"
        wanted_kw = order_kw - grid.governor_kw_per_hz * self.deviation_hz
        self.gate_kw += dt_s * (wanted_kw - self.gate_kw) / grid.generator_lag_s
        # The turbine's (1 - Tw s) / (1 + Tw s / 2), as a lag and a direct part.
        self.water_kw += dt_s * (self.gate_kw - self.water_kw) / (water_s / 2)
        self.generator_kw = 3 * self.water_kw - 2 * self.gate_kw
        surplus_kw = self.generator_kw - load_kw - grid.damping_kw_per_hz * self.deviation_hz
        self.deviation_hz += dt_s * surplus_kw / grid.inertia_kw_s_per_hz
