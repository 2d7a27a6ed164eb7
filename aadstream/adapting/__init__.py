"""An envelope decoder that learns while it is used, with no labels."""
