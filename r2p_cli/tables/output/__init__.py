"""Write rows to files, objects and folders."""
