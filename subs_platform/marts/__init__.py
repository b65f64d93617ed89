"""The tables that analysts query."""
