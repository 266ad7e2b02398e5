"""The `delay-codesign` command."""
