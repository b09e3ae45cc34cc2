"""Reading and writing files safely. These modules do not depend on what a file is for."""
