"""Model objects and files to checked arrays, and back. Private."""
