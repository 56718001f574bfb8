"""The exact likelihood in lanes, its gradient and its curvature."""
