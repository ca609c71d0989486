"""The kinds of method whose restarts the multistart loop runs."""
