"""The layouts in which assessors keep a stock's files, each read as the tables of an assessment file."""
