"""How much reserve a fleet can sell on a day, from the history of its visits, and what that would have earned."""
