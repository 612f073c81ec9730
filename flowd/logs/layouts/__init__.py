"""From a table's rows to a log's: with a column for each tag, or a row for each sample."""
