"""Sources of one number: a query, a stream of JSON, a VNA, a program or a function."""
