"""The stages of a method, one in each file, and the helpers that fit them."""
