"""The server: HTTP, storage, file readers, pages and the `deconfound` command. Internal."""
