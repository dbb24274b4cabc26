"""What every layer shares: array types, time, geodesy, limits, locations and records."""
