"""Competing methods. docs/reproduction.md#the-competing-methods gives each one's source, and the choices made here."""
