"""The statistics that carry out a recipe, each of which says what it accepts."""
