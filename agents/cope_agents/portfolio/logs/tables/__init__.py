"""CSV and Excel, which have no rules of their own. All guessing at a log is in this folder."""
