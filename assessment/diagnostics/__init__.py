"""Checks on a fit. Each gives tidy tables, and rows for the pass, warn or fail table."""
