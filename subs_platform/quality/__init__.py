"""Great Expectations suites for each stage."""
