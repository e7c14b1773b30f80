"""Methods of solution. They see a discretised model, and not which equation it came from."""
