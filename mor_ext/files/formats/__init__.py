"""Readers of file formats. Each gives the variables of a file by name, and knows no model."""
