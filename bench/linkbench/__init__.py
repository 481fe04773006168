"""The program behind `bench/links`."""
