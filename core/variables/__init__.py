"""The kinds of tested variable: `levels`, a `measure`, a `panel`. Each follows the `protocol`."""
