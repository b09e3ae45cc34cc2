"""What users hand over as an agent: a name, a function or a trained model."""
