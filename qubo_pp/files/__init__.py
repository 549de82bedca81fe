"""Bytes to text and tables and back, and how a fault in a file is named."""
