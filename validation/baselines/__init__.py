"""Competing methods, taken from the libraries of the ``studies`` extra."""
