"""The artifact cache: keys, file formats, and the folders that hold them."""
