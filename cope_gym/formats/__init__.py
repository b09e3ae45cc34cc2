"""Reading instances from files, in JSON or in the text format of the CoPE paper's authors."""
