"""All that comes after a run. The live path imports none of it."""
