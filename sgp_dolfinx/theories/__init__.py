"""The shipped bulk theories, one a file."""
