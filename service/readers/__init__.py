"""Files in, plain records out. Knows neither HTTP nor SQL."""
