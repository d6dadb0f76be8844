"""What the data say: stock data, readers, the state-space model, its fit, conditioning."""
