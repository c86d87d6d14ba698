"""`deconfound analyse`: one finished file, through the use cases that the API has."""
