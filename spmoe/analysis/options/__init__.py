"""The options of `spmoe fit`, and how messages name them."""
