"""The types of outcome. Each turns a row into one response."""
