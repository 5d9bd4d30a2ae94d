"""One module for each kind of fault in the data: the study in, warnings out."""
