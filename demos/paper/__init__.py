"""The figures of reproduce_paper.py, by subject."""
