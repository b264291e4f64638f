"""Files in, one Recording out."""
