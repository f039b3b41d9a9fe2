"""One reader for each kind of file. Each gives named arrays, and none chooses among them."""
