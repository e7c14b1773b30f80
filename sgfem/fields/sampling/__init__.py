"""Square roots R of a covariance at given points, so that R·z is a sample."""
