"""Expressions: text is parsed to a tree, which is checked, evaluated and bounded."""
