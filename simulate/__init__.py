"""White-noise simulation of the true delayed loop."""
