"""Instances fitted to tables of real runs, and checked on runs that were held out."""
