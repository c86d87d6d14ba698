"""The statistics of selective deconfounding: arrays in, frozen dataclasses out.

Start at `tables` for the array shapes, then `backdoor`, `policies`, `estimate` and `plan`.
This package is internal to the server; programs use the HTTP API or `deconfound_client`.
"""
