"""A plain simulator to hold the product to. It takes the same settings, and imports none of it."""
