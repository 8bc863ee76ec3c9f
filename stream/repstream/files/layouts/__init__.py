"""Works out which column has which role."""
