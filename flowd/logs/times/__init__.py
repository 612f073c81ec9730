"""A log's times: their formats, and the columns that hold them."""
