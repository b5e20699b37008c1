"""The plant agent: grids, generators, batteries and chargers."""
