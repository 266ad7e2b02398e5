"""The controller as C99, with a header and test vectors."""

from codesign.files.c_code.saving import describe_c, save_c

__all__ = ["describe_c", "save_c"]
