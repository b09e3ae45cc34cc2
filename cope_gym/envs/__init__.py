"""The Gymnasium environments: thin adapters over one `Batch`."""
