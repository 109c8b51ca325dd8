"""HTTP: routes, bodies, middleware and the OpenAPI document."""
