"""HTML pages, rendered from the same use cases as the API."""
