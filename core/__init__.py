"""The statistics of selective deconfounding: arrays in, frozen dataclasses out.

The files here are the paper. Read `tables` and `design` for the shapes, and then `backdoor`,
`policies`, `bounds`, `estimate` and `plan`. The folders are what this project adds: `planning`,
`intervals`, `diagnostics` and `advice` for counts, and the rest for the analysis with a row for
each person, which starts at `inference`.

This package is internal to the server; programs use the HTTP API or `deconfound_client`.
"""
