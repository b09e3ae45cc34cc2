"""Studies: many agents on many instances, kept in a folder and spread over workers."""
