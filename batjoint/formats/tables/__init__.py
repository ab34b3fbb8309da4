"""Rows and columns from text, sheets, arrays or MATLAB variables, and the stream that they hold."""
