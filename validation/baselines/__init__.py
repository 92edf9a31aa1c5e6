"""Competing methods. docs/reproduction.md gives each one's source, and the choices made here."""
