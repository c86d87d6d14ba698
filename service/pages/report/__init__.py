"""A study's report: its headline, tables, figures and Methods. `view` gathers them."""
