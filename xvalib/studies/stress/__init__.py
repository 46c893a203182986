"""Stress tests: the figures of a book under scenarios, on the random numbers of its own run."""
