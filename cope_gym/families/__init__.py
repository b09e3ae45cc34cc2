"""Families of instances. A family is a generator that maps each seed to one instance.

`base.py` has the interface, and `lookup.py` lists the built-in families. See docs/instances.md.
"""
