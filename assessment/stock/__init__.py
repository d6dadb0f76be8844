"""The checked data: a stock, its fleets and its surveys."""
