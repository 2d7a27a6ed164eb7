"""Controllers that turn posteriors into steer, and the figures that judge them."""
