"""/v1/risk: positions are sorted by smile, valued in parts, and added up."""
