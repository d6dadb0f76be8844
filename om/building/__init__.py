"""From a stock's past and the options for its future to an operating model."""
