"""Messages that do not compress, as lines for `pub`."""

import os

NUMBER_DIGITS = 8


def random_line(size: int) -> bytes:
    return os.urandom(size).replace(b"\n", b"\0") + b"\n"


def numbered_line(number: int, size: int) -> bytes:
    return b"%0*x" % (NUMBER_DIGITS, number) + random_line(size - NUMBER_DIGITS)


def number_of(line: bytes) -> int:
    return int(line[:NUMBER_DIGITS], 16)
