"""What every page is built from: forms, templates, routing and wording."""
