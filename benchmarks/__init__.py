"""Speed and quality, measured outside the tests."""
