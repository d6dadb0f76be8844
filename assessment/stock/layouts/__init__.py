"""Making sense of a grid of cells, from a file or a DataFrame: its headings, numbers and layout."""
