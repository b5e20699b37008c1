"""Plans a day of charging, beside uncontrolled charging and perfect foresight."""
